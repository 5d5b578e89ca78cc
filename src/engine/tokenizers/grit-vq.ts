/** GRIT-VQ. Its radius gradient acts in training alone; here it is a nearest-code quantizer with a derived codebook. */
import * as v from "valibot";
import type { Tensor } from "../gpu/tensor.ts";
import { codebookOf } from "../nn/codebook.ts";
import { CONVNET_STRIDE, convDecoders, convEncoder, convnetReach } from "../nn/convnet.ts";
import { type Layer, type Parameters, scoped } from "../nn/layer.ts";
import type { GridTokenizer } from "../nn/tokenizer.ts";
import { embed } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { transposed } from "../ops/matrix.ts";
import { nearestCode } from "../ops/nearest.ts";
import { type Manifest, parseConfig } from "../weights/manifest.ts";
import { CODEBOOK_SIZES, DECODER_SIZES, EncoderStages } from "../weights/sizes.ts";

const Config = v.strictObject({ ...CODEBOOK_SIZES, ...DECODER_SIZES, encoder: EncoderStages });

export function build(p: Parameters, manifest: Manifest): GridTokenizer {
  const config = parseConfig(Config, manifest);
  const { codes: K, latent: d } = config;
  const C = codebookOf(p.at("codebook"), config);
  const [codebook, meanCode] = [p.matrix(C, K, d), p.matrix(transposed(C, K, d), d, K)];
  const encoder = convEncoder(p.at("encoder"), config);
  const decoders = convDecoders(p.at("decoder"), config);
  const vectors: Layer = (tokens) => embed(tokens, codebook);
  const draw = (latents: Tensor, scale: number): Tensor => (decoders.get(scale) as Layer)(latents);
  return {
    codes: K,
    latent: d,
    stride: CONVNET_STRIDE,
    reach: convnetReach(config),
    scales: [...decoders.keys()],
    // Training normalises the latents first. Among unit codes, that changes no choice.
    encode: scoped((pictures) => nearestCode(encoder(pictures), codebook)),
    vectors,
    decode: (tokens, scale) => tokens.gpu.scope(() => draw(vectors(tokens), scale)),
    decodeSoft: (weights, scale) => weights.gpu.scope(() => draw(linear(weights, meanCode), scale)),
  };
}
