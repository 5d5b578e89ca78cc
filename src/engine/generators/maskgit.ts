/** MaskGIT (Chang et al., 2022): a bidirectional transformer that fills in masked tokens. */
import type { Parameters } from "../nn/layer.ts";
import { decodeMasked, MASKED_OPTIONS, type Predict } from "../sampling/masked.ts";
import { MERGING_OPTIONS, randomMergings } from "../sampling/token-merging.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backboneConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = { ...MASKED_OPTIONS, ...MERGING_OPTIONS };

export const PRESETS = { quality: { steps: 8, zigzag: true } };

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = backboneConfig(manifest, {});
  const { grid, codes } = config;
  const forward = tokenTransformer(p, config);

  function sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>) {
    const predict: Predict = (guidance, rng) =>
      forward(canvas.tokens, attributes(guidance), {
        mergings: randomMergings(grid, options.merge, options.mergeBlocks, rng),
      });
    return decodeMasked(predict, canvas, options, seed);
  }

  return { grid, codes, sample, prior: forward };
}
