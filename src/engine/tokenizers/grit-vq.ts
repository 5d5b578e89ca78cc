/** GRIT-VQ. Its radius gradient acts in training alone; here it is a nearest-code quantizer with a derived codebook. */
import * as v from "valibot";
import type { Tensor } from "../gpu/tensor.ts";
import { CONVNET_STRIDE, convDecoders, convEncoder, convnetReach } from "../nn/convnet.ts";
import { type Layer, type Parameters, scoped } from "../nn/layer.ts";
import { embed } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { transposed } from "../ops/matrix.ts";
import { nearestCode } from "../ops/nearest.ts";
import { count, type Manifest, parseConfig } from "../weights/manifest.ts";
import type { TokenizerNetwork } from "./tokenizer.ts";

const Stage = v.strictTuple([count(8192), count(64)]);
const Config = v.strictObject({
  codes: count(65536),
  latent: count(256),
  rank: count(256),
  encoder: v.strictTuple([Stage, Stage]),
  trunk: Stage,
  heads: v.pipe(
    v.record(v.string(), v.array(Stage)),
    v.check(
      (heads) =>
        "1" in heads &&
        Object.entries(heads).every(([scale, { length }]) => length > 0 && scale === `${2 ** (length - 1)}`),
      "Scale 1 needs a head of one stage, and each doubling of the scale one stage more",
    ),
  ),
});

/** [rows, columns]: the sum over k of a(row, k)·b(k, column). */
function multiply(
  rows: number,
  inner: number,
  columns: number,
  a: (row: number, k: number) => number,
  b: ArrayLike<number>,
) {
  return Float32Array.from({ length: rows * columns }, (_, i) => {
    let sum = 0;
    for (let k = 0; k < inner; k++) sum += a(Math.floor(i / columns), k) * (b[k * columns + (i % columns)] as number);
    return sum;
  });
}

/** C = rownormalize(A (BᵀE) W), without ever forming the K×K mixer ABᵀ. */
function codebookOf(
  p: Parameters,
  { codes: K, latent: d, rank: r }: v.InferOutput<typeof Config>,
): Float32Array<ArrayBuffer> {
  const [A, B, E, W] = [p.values("A", K, r), p.values("B", K, r), p.values("E", K, d), p.values("W", d, d)];
  const mixed = multiply(r, K, d, (row, k) => B[k * r + row] as number, E);
  const turned = multiply(r, d, d, (row, k) => mixed[row * d + k] as number, W);
  const C = multiply(K, r, d, (row, k) => A[row * r + k] as number, turned);
  return C.map((value, i) => value / (Math.hypot(...C.subarray(i - (i % d), i - (i % d) + d)) || 1));
}

export function build(p: Parameters, manifest: Manifest): TokenizerNetwork {
  const config = parseConfig(Config, manifest);
  const { codes: K, latent: d } = config;
  const C = codebookOf(p.at("codebook"), config);
  const [codebook, meanCode] = [p.matrix(C, K, d), p.matrix(transposed(C, K, d), d, K)];
  const encoder = convEncoder(p.at("encoder"), config);
  const decoders = convDecoders(p.at("decoder"), config);
  const draw = (latents: Tensor, scale: number): Tensor => (decoders.get(scale) as Layer)(latents);
  return {
    codes: K,
    stride: CONVNET_STRIDE,
    reach: convnetReach(config),
    scales: [...decoders.keys()],
    // Training normalises the latents first. Among unit codes, that changes no choice.
    encode: scoped((pictures) => nearestCode(encoder(pictures), codebook)),
    decode: (tokens, scale) => tokens.gpu.scope(() => draw(embed(tokens, codebook), scale)),
    decodeSoft: (weights, scale) => weights.gpu.scope(() => draw(linear(weights, meanCode), scale)),
  };
}
