/** diffusers' VQModel: VQGAN (Esser et al., 2021), as aMUSEd and latent diffusion use it. */
import * as v from "valibot";
import { count } from "../../../contract/schema.ts";
import type { PixelRange } from "../../../contract/types.ts";
import { sequence } from "../../nn/layer.ts";
import { nearestQuantizer } from "../../nn/quantizer.ts";
import { unitPixels } from "../../nn/statistics.ts";
import type { TokenizerNetwork } from "../../nn/tokenizer.ts";
import { linear } from "../../ops/matmul.ts";
import type { Submodel } from "../components.ts";
import { fixed, ignored, size } from "../config.ts";
import { vaeConfig } from "./config.ts";
import { vaeDecoder, vaeEncoder } from "./vae.ts";

const OWN = { latent_channels: size(3), vq_embed_dim: v.nullish(count(256)), num_vq_embeddings: size(256, 65536) };
/** These two only say how a pipeline hands over tokens, and ours are always ids. */
const OTHERS = { norm_type: fixed("group"), ...ignored("scaling_factor", "lookup_from_codebook") };

/** aMUSEd's. */
export const PIXEL_RANGE: PixelRange = [0, 1];

export function build(part: Submodel, [darkest] = PIXEL_RANGE): TokenizerNetwork {
  const { p } = part;
  const { settings, config, traits } = vaeConfig(part, OWN, OTHERS);
  const C = settings.latent_channels;
  const d = settings.vq_embed_dim ?? settings.latent_channels;
  const K = settings.num_vq_embeddings;
  const { quantize, vectors, codes } = nearestQuantizer(p.matrix(p.values("quantize.embedding.weight", K, d), K, d));
  const before = p.conv("quant_conv", C, d, 1);
  const after = p.conv("post_quant_conv", d, C, 1);
  const pixels = darkest === 0 ? unitPixels(p) : { standardise: sequence(), restore: sequence() };
  return {
    ...traits,
    codes,
    latent: d,
    encode: sequence(pixels.standardise, vaeEncoder(p.at("encoder"), config, C), (z) => quantize(linear(z, before))),
    decode: sequence((ids) => linear(vectors(ids), after), vaeDecoder(p.at("decoder"), config, C), pixels.restore),
  };
}
