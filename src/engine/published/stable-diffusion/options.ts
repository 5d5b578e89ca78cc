/** The family's options, and the defaults that suit a folder. */
import type { OptionValues } from "../../../contract/options.ts";
import type { Options } from "../../../contract/types.ts";
import { guidanceOption, textOption } from "../../sampling/options.ts";
import type { AskedStrength } from "../diffusion.ts";
import type { Schedulers, schedulerOptions } from "../schedulers.ts";
import type { ConditionalUNetConfig } from "./unet.ts";

export const familyOptions = (schedule: ReturnType<typeof schedulerOptions>, guidance: number) => ({
  prompt: { ...textOption("Prompt", "What to draw. CLIP reads about the first 60 words."), prominent: true },
  negativePrompt: {
    ...textOption("Negative prompt", "What guidance pushes away from. Without guidance, it is not read."),
    prominent: true,
  },
  ...schedule,
  guidance: guidanceOption(guidance, "How hard to push towards the prompt. 1 or less is no push."),
});

export type Declared = ReturnType<typeof familyOptions>;
export type Values = OptionValues<Declared>;

/** For models that are not distilled, whose own default is 50 steps. */
export const PRESETS: Record<string, Options> = {
  quick: { scheduler: "dpm++2m", karras: true, steps: 20 },
  draft: { scheduler: "dpm++2m", karras: true, steps: 10 },
};

/** As LCM's guidance, where a U-Net is told it. */
const EMBEDDED_GUIDANCE = 8.5;
/** The side, in latents, of the pictures that Turbo models draw. */
const TURBO_SIDE = 64;

/** What the cards of distilled models say to pass. No file says that a model is one, so its settings must. */
export function distilledDefaults(
  { guidanceWidth, middle, sampleSize }: ConditionalUNetConfig,
  distillation: Schedulers["distillation"],
  tinyAutoencoder: boolean,
): { steps: number; guidance: number } | undefined {
  if (guidanceWidth) return { steps: 4, guidance: EMBEDDED_GUIDANCE };
  if (distillation === "consistency") return { steps: 4, guidance: 0 };
  // Turbo at 512 px, and otherwise Lightning or Hyper-SD.
  if (distillation === "turbo") return { steps: sampleSize[0] <= TURBO_SIDE ? 1 : 4, guidance: 0 };
  // SDXS.
  if (tinyAutoencoder && !middle) return { steps: 1, guidance: 0 };
  return undefined;
}

/** Whichever of the two the caller left open gives way, until ⌊steps·strength⌋ is at least one. */
export function settleStrength(steps: number, usual: number, asked: AskedStrength, maxSteps: number) {
  const strength = asked.strength ?? usual;
  const leavesOne = (count: number): boolean => count * strength >= 1;
  if (leavesOne(steps) || (asked.steps !== undefined && asked.strength !== undefined)) return { steps, strength };
  if (asked.steps !== undefined) return { steps, strength: Math.min(1, 1.5 / steps) };
  const needed = Math.ceil(1 / strength);
  return { steps: Math.min(maxSteps, leavesOne(needed) ? needed : needed + 1), strength };
}
