/** MaskGIT (Chang et al., 2022): a bidirectional transformer that fills in masked tokens. */
import type { OptionSpec } from "../../types.ts";
import type { Parameters } from "../nn/layer.ts";
import { decodeMasked, MASKED_OPTIONS, type Predict } from "../sampling/masked.ts";
import { randomMergings } from "../sampling/merging.ts";
import type { Manifest } from "../weights/manifest.ts";
import { backboneConfig, tokenTransformer } from "./backbone.ts";
import type { GeneratorNetwork, Request } from "./generator.ts";

export const OPTIONS = {
  ...MASKED_OPTIONS,
  merge: {
    type: "number",
    min: 0,
    max: 0.75,
    default: 0,
    label: "Token merging",
    help: "The share of the tokens that is averaged into similar ones for attention.",
  },
  mergeBlocks: {
    type: "integer",
    min: 1,
    max: 128,
    default: 2,
    excludes: { merge: [0] },
    label: "Merging blocks",
    help: "How many of the network's first blocks merge.",
  },
} as const satisfies Record<string, OptionSpec>;

export const PRESETS = { quality: { steps: 8, zigzag: true } };

export function build(p: Parameters, manifest: Manifest): GeneratorNetwork {
  const config = backboneConfig(manifest, {});
  const { grid, codes } = config;
  const forward = tokenTransformer(p, config);

  function sample({ options, seed, canvas, attributes }: Request<typeof OPTIONS>) {
    const predict: Predict = (guidance, dice) =>
      forward(canvas.tokens, attributes(guidance), {
        mergings: randomMergings(grid, options.merge, options.mergeBlocks, dice),
      });
    return decodeMasked(predict, canvas, options, seed);
  }

  return { grid, codes, sample, prior: forward };
}
