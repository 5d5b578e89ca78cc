/** ReDDiT (Ma et al., 2025): absorbing diffusion with several mask tokens, which are drawn afresh at every step. */
import { count } from "../../contract/schema.ts";
import type { OptionSpec } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { KvCache } from "../nn/kv-cache.ts";
import type { Parameters } from "../nn/layer.ts";
import { rehash, reveal } from "../ops/masks.ts";
import { proposalFor, sampleTokens } from "../ops/sample.ts";
import { drawOptions, firstGuidance, stepsOption } from "../sampling/options.ts";
import { SCHEDULES } from "../sampling/schedulers/masking.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backboneConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = {
  steps: stepsOption(16, "Passes of the network."),
  ...drawOptions({ guidance: 2, temperature: 0.45 }),
  firstGuidance: firstGuidance(1, "Guidance starts from this, and reaches its full value as the noise goes."),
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
  const { grid, codes, maskTokens } = config;
  const forward = tokenTransformer(p, config, maskTokens);

  function* sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>): Generator<Step> {
    const { steps, firstGuidance: first, cacheInterval } = options;
    const { start, tokens } = canvas;
    const { device } = tokens;
    const branches = attributes(first, options.guidance);
    const proposal = proposalFor(tokens);
    const T = grid * grid;
    const cache = cacheInterval > 1 ? new KvCache(device, config, branches.dim(0) * tokens.dim(0), T) : undefined;
    const noiseAt = (step: number): number => (step < steps ? SCHEDULES[options.timeline](step / steps) : 0);

    for (let step = 0; step < steps; step++) {
      const t = noiseAt(step);
      const s = noiseAt(step + 1);
      const rng = { seed, step };
      const refining = options.refine && [steps >> 1, steps].includes(step + 1);
      const stale = step % cacheInterval > 0 && !refining;
      if (cache && !stale) cache.length = 0;
      const guidance = first + (options.guidance - first) * (1 - s);
      device.scope(() => {
        const logits = forward(rehash(tokens, codes, maskTokens, rng), branches, {
          cache,
          stale,
          keep: stale ? 0 : T,
        });
        sampleTokens(logits, refining ? start : tokens, { ...options, ...rng, guidance }, proposal);
        reveal(proposal.guess, canvas, { masked: 1 - s / t, decoded: refining ? 1 - Math.exp(s / t - 1) : 0 }, rng);
      });
      yield { step: step + 1, steps, networkCalls: step + 1, guess: proposal.guess, tokens };
    }
  }

  const prior = (blank: Tensor, attributes: Tensor): Tensor =>
    forward(rehash(blank, codes, maskTokens, { seed: 0, step: 0 }), attributes);

  return { grid, codes, sample, prior };
}
