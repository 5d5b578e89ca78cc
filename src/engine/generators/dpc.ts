/** DPC (Lezama et al., 2023): a frozen masked generator, and a corrector that chooses which of its tokens to keep. */
import { invalid, type OptionValues } from "../../contract/options.ts";
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { TIME_FEATURES, timeFeatures } from "../nn/timesteps.ts";
import { add, embed } from "../ops/elementwise.ts";
import { remask, rescore } from "../ops/masks.ts";
import { linear } from "../ops/matmul.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { drawOptions, orderNoise, stepsOption } from "../sampling/options.ts";
import { NUDGE, SCHEDULES } from "../sampling/schedulers/masking.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backbone, backboneConfig, type GridConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = {
  steps: stepsOption(18, "Levels of masking, each of one or more rounds."),
  ...drawOptions({ guidance: 1, temperature: 0.45 }),
  schedule: {
    type: "choice",
    values: ["light", "full"],
    default: "light",
    label: "Schedule",
    help: "Full takes all its rounds at every level. Light does so at the fifth and sixth, and skips the last five.",
  },
  rounds: {
    type: "integer",
    min: 1,
    max: 16,
    default: 5,
    label: "Rounds",
    help: "How often a level is filled and corrected. Each round is two passes.",
  },
  orderNoise: orderNoise(0.5, "Randomness in which tokens the corrector keeps."),
} as const satisfies Record<string, OptionSpec>;

type Options = OptionValues<typeof OPTIONS>;

const SKIPPED_LEVELS = 5;

export function check({ schedule, steps }: Options): void {
  if (schedule === "full" || steps > SKIPPED_LEVELS) return;
  throw invalid(
    `The light schedule skips the last ${SKIPPED_LEVELS} levels, which leaves none of ${steps} steps. Raise steps, or set schedule to "full".`,
  );
}

/** The level of each round. */
export function levelsOf({ schedule, steps, rounds }: Pick<Options, "schedule" | "steps" | "rounds">): number[] {
  const roundsAt = (j: number): number => {
    if (schedule === "full") return rounds;
    return j < steps - SKIPPED_LEVELS ? Math.max(1, rounds - Math.max(0, 4 - j, j - 5)) : 0;
  };
  return Array.from({ length: steps }, (_, j) => Array<number>(roundsAt(j)).fill(j)).flat();
}

/** A full grid [B, T] to [B, T, 1]: the log odds that each token was kept, and not drawn, at this share of masks. */
export function corrector(p: Parameters, config: GridConfig) {
  const table = p.embedding("tokens", config.codes, config.width);
  const time = p.linear("time", TIME_FEATURES, config.width);
  const transform = backbone(p, config, 1);
  return (tokens: Tensor, maskedShare: number, attributes: Tensor): Tensor =>
    transform(add(embed(tokens, table), linear(timeFeatures(tokens.device, maskedShare), time)), attributes);
}

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = backboneConfig(manifest, { correctorDepth: count(128) });
  const { grid, codes } = config;
  const denoise = tokenTransformer(p.at("denoiser"), config);
  const judge = corrector(p.at("corrector"), { ...config, depth: config.correctorDepth });

  function* sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>): Generator<Step> {
    const { tokens, open } = canvas;
    const proposal = proposalFor(tokens);
    const { guess } = proposal;
    const levels = levelsOf(options);
    for (const [round, level] of levels.entries()) {
      const rng = { seed, step: round };
      const masked = Math.max(0, Math.ceil(open * SCHEDULES.cosine((level + 1) / options.steps) - NUDGE));
      tokens.device.scope(() => {
        const logits = denoise(tokens, attributes(options.guidance));
        sampleTokens(logits, tokens, { ...options, ...rng }, proposal);
        const scores = judge(guess, masked / grid ** 2, attributes(1));
        const confidence = rescore(scores, { ...canvas, tokens: guess }, options.orderNoise, rng);
        remask({ guess, confidence }, masked, codes, tokens);
      });
      const step = round + 1;
      const steps = levels.length;
      yield { step, steps, networkCalls: 2 * step, guess, tokens: step < steps ? tokens : guess };
    }
  }

  return { grid, codes, sample, prior: denoise };
}
