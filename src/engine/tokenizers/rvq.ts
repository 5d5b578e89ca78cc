/** Residual quantization (Lee et al., 2022) of l-DeTok's latents: each codebook codes what those before it left. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import type { Code, OptionSpec, Options } from "../../contract/types.ts";
import { AUTOENCODER_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import { residualQuantizer } from "../nn/quantizer.ts";
import { statisticsOf } from "../nn/statistics.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { autoencoder } from "./autoencoder.ts";

const MAX_DEPTH = 8;

export const OPTIONS = {
  depth: {
    type: "integer",
    min: 1,
    max: MAX_DEPTH,
    default: MAX_DEPTH,
    slider: true,
    label: "Depth",
    help: "How many of each position's ids to use, at most. Fewer take fewer bits, and draw a rougher picture.",
  },
} as const satisfies Record<string, OptionSpec>;

/** Without the ids past the options' `depth`. */
export function trim(code: Code, options: Options): Code {
  const { depth: own = 1, tokens, bits } = code;
  const depth = Number(options.depth);
  if (!(depth < own)) return code;
  return {
    ...code,
    depth,
    bits: (bits / own) * depth,
    tokens: Uint32Array.from(tokens).filter((_, i) => i % own < depth),
  };
}

const Config = v.strictObject({
  ...AUTOENCODER_SIZES,
  codes: count(65536),
  latent: count(256),
  depth: count(MAX_DEPTH),
});

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(Config, manifest);
  const { codes: K, latent: H, depth: D } = config;
  const { standardise, restore } = statisticsOf(p.at("statistics"), H);
  const quantizer = residualQuantizer(p.matrix(p.values("codebook.vectors", D, K, H), D * K, H), K);
  return { ...autoencoder(p, config, quantizer, { before: standardise, after: restore }), progressive: true };
}
