import type { Tensor } from "../gpu/tensor.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import type { Manifest } from "../weights/manifest.ts";

/** A tokenizer's networks. Pictures are [B, H, W, 3] in [-1, 1], and token grids [B, H / stride, W / stride]. */
export interface TokenizerNetwork {
  codes: number;
  stride: number;
  /** How many tokens of context an output depends on. Tiles overlap by this much. */
  reach: { encode: number; decode: number };
  scales: number[];
  encode: Layer;
  decode(tokens: Tensor, scale: number): Tensor;
  /** Decodes a distribution over the codes at each position, [B, h, w, K], by way of its mean code. */
  decodeSoft(probabilities: Tensor, scale: number): Tensor;
}

/** What a file in this folder exports. */
export interface TokenizerMethod {
  build(p: Parameters, manifest: Manifest): TokenizerNetwork;
}
