/** DiT from a diffusers folder: class-conditional DDIM, with DiffSparse's cache if it is given a table. */
import { checkNumber, invalid } from "../../../contract/options.ts";
import type { Options } from "../../../contract/types.ts";
import type { Tensor } from "../../device/device.ts";
import type { GeneratorNetwork } from "../../generators/generator.ts";
import { denoisingLoop, type LatentRequest } from "../../generators/latent.ts";
import { BranchCache, FULL, stretched } from "../../nn/diffsparse.ts";
import { guide } from "../../ops/elementwise.ts";
import { guidanceOption, stepsOption, textOption } from "../../sampling/options.ts";
import { ddimScheduler } from "../../sampling/schedulers/ddim.ts";
import { diffusersModel, diffusersScheduler, type PipelineModule, type Submodel } from "../components.ts";
import { ddimConfig } from "../schedulers.ts";
import { classesOf, ditConfig } from "./config.ts";
import { ditTransformer } from "./transformer.ts";

export const OPTIONS = {
  steps: stepsOption(50, "DDIM steps."),
  guidance: guidanceOption(4, "How hard to push towards the class. 1 is no push."),
  table: textOption(
    "DiffSparse table",
    "A word of digits per step, with a digit per sublayer: how many quarters of the tokens it recomputes. Both are stretched to fit.",
    2 ** 16,
  ),
};

export const COMPONENTS = {
  autoencoder: ["vae", diffusersModel("AutoencoderKL", "AutoencoderTiny")],
  others: {
    transformer: diffusersModel("DiTTransformer2DModel", "Transformer2DModel"),
    scheduler: diffusersScheduler("DDIMScheduler"),
  },
} satisfies PipelineModule["COMPONENTS"];

const levelsOf = (table: string): number[][] => table.match(/\d+/g)?.map((word) => [...word].map(Number)) ?? [];

export function check({ table }: Options): void {
  const text = String(table);
  const digit = `0-${FULL}`;
  if (new RegExp(`[^${digit}\\s]`).test(text) || levelsOf(text)[0]?.some((level) => level < FULL))
    throw invalid(
      `table takes words of the digits ${digit}, and only ${FULL} in the first. Pass one such as "4 1 1 4 1 1".`,
    );
}

export function build(parts: Record<keyof typeof COMPONENTS.others, Submodel>, index: Record<string, unknown>) {
  const config = ditConfig(parts.transformer);
  const schedulerConfig = ddimConfig(parts.scheduler);
  const forward = ditTransformer(parts.transformer.p, config);
  const { side, patch, depth, latent } = config;

  function sample(request: LatentRequest<typeof OPTIONS>) {
    const { steps, guidance, table } = request.options;
    const { device } = request.latents;
    const B = request.latents.dim(0);
    checkNumber("steps", steps, { ...OPTIONS.steps, max: schedulerConfig.num_train_timesteps });
    const scheduler = ddimScheduler(schedulerConfig, steps);
    const classes = request.attributes(guidance);
    const levels = levelsOf(table);
    const batch = classes.dim(0) * B;
    const tokens = (side / patch) ** 2;
    const reused = levels.length
      ? new BranchCache(device, config, batch, tokens, stretched(levels, steps, 2 * depth))
      : undefined;
    function predict(x: Tensor, step: number): Tensor {
      const branches = forward(x, scheduler.timesteps[step] as number, classes, reused?.at(step)); // [G·B, side², latent]
      return scheduler.predictOriginal(x, guide(branches, B, guidance), step);
    }
    return denoisingLoop(request, scheduler.timesteps, predict, 1, scheduler.step);
  }

  const network: GeneratorNetwork = { grid: side, codes: 0, latent, sample };
  return { ...network, forward, conditions: [classesOf(index.id2label, config.classes)] };
}
