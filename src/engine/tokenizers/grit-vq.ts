/** GRIT-VQ. Its radius gradient acts in training alone; here it is a nearest-code quantizer with a derived codebook. */
import * as v from "valibot";
import { count } from "../../contract/schema.ts";
import { codebookOf } from "../nn/codebook.ts";
import { AUTOENCODER_SIZES, CODEBOOK_SIZES } from "../nn/config.ts";
import type { Parameters } from "../nn/layer.ts";
import { nearestQuantizer } from "../nn/quantizer.ts";
import type { GridTokenizer } from "../nn/tokenizer.ts";
import { linear } from "../ops/matmul.ts";
import { transposed } from "../ops/matrix.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { autoencoder } from "./autoencoder.ts";

const Config = v.strictObject({ ...CODEBOOK_SIZES, ...AUTOENCODER_SIZES, palette: v.optional(count(256)) });

export function build(p: Parameters, manifest: Manifest): GridTokenizer {
  const config = parseConfig(Config, manifest);
  const { codes: K, latent: d } = config;
  const C = codebookOf(p.at("codebook"), config);
  const meanCode = p.matrix(transposed(C, K, d), d, K);
  // Training normalises the latents first. Among unit codes, that changes no choice.
  const network = autoencoder(p, config, nearestQuantizer(p.matrix(C, K, d)));
  return {
    ...network,
    decodeSoft: (weights, scale) => weights.device.scope(() => network.paint(linear(weights, meanCode), scale)),
  };
}
