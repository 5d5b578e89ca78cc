/** ReDDiT (Ma et al., 2025): absorbing diffusion with several mask tokens, which are drawn afresh at every step. */
import type { OptionSpec } from "../../types.ts";
import type { Tensor } from "../gpu/tensor.ts";
import type { Parameters } from "../nn/layer.ts";
import { rehash, reveal } from "../ops/masks.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { drawOptions } from "../sampling/declarations.ts";
import { SCHEDULES } from "../sampling/schedules.ts";
import type { Step } from "../sampling/step.ts";
import { count, type Manifest } from "../weights/manifest.ts";
import { backboneConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

const DRAW = drawOptions({ steps: 16, guidance: 2, temperature: 0.45 }, "Passes of the network.");

export const OPTIONS = {
  ...DRAW,
  firstGuidance: {
    ...DRAW.guidance,
    default: 1,
    label: "First guidance",
    help: "Guidance starts from this, and reaches its full value as the noise goes.",
  },
  timeline: {
    type: "choice",
    values: ["cosine", "linear"],
    default: "cosine",
    label: "Timeline",
    help: "How the share of noise falls from step to step.",
  },
  refine: {
    type: "boolean",
    default: true,
    label: "Refine",
    help: "At the middle and last steps, decoded tokens may be drawn again.",
  },
  cacheInterval: {
    type: "integer",
    min: 1,
    max: 16,
    default: 1,
    label: "Cache interval",
    help: "Keys and values are computed once in this many steps, and reused in between.",
  },
} as const satisfies Record<string, OptionSpec>;

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = backboneConfig(manifest, { maskTokens: count(4096) });
  const { grid, codes, width, depth, maskTokens } = config;
  const forward = tokenTransformer(p, config, maskTokens);

  function* sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>): Generator<Step> {
    const { steps, firstGuidance, cacheInterval } = options;
    const { start, tokens } = canvas;
    const { gpu } = tokens;
    const branches = attributes(firstGuidance, options.guidance);
    const proposal = proposalFor(tokens);
    const held = Array.from({ length: cacheInterval > 1 ? depth : 0 }, () =>
      gpu.empty([branches.dim(0) * tokens.dim(0), grid * grid, 3 * width]),
    );
    const noiseAt = (step: number): number => (step < steps ? SCHEDULES[options.timeline](step / steps) : 0);

    for (let step = 0; step < steps; step++) {
      const [t, s, dice] = [noiseAt(step), noiseAt(step + 1), { seed, step }];
      const refining = options.refine && [steps >> 1, steps].includes(step + 1);
      const caches = held.map((qkv) => ({ qkv, stale: step % cacheInterval > 0 && !refining }));
      const guidance = firstGuidance + (options.guidance - firstGuidance) * (1 - s);
      gpu.scope(() => {
        const logits = forward(rehash(tokens, codes, maskTokens, dice), branches, { caches });
        sampleTokens(logits, refining ? start : tokens, { ...options, ...dice, guidance }, proposal);
        reveal(proposal.guess, canvas, { masked: 1 - s / t, decoded: refining ? 1 - Math.exp(s / t - 1) : 0 }, dice);
      });
      yield { step: step + 1, steps, networkCalls: step + 1, guess: proposal.guess, tokens };
    }
  }

  const prior = (blank: Tensor, attributes: Tensor): Tensor =>
    forward(rehash(blank, codes, maskTokens, { seed: 0, step: 0 }), attributes);

  return { grid, codes, sample, prior };
}
