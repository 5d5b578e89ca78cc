/** What a tokenizer offers the engine and the generators. */
import type { Tensor } from "../gpu/tensor.ts";
import type { Layer } from "./layer.ts";

/** Pictures are [B, H, W, 3] in [-1, 1], and tokens [B, rows, columns]. */
interface Networks {
  codes: number;
  /** The length of a code's vector. */
  latent: number;
  scales: number[];
  encode: Layer;
  decode(tokens: Tensor, scale: number): Tensor;
}

/** Each token stands for a square of pixels, in a picture of any size. */
export interface GridTokenizer extends Networks {
  kind: "grid";
  stride: number;
  /** How many tokens of context an output depends on. Tiles overlap by this much. */
  reach: { encode: number; decode: number };
  /** Ids [...] to their codes' vectors [..., latent]. A mask's is zero, also when it is decoded. */
  vectors: Layer;
  /** Decodes a distribution over the codes at each position, [B, h, w, K], by way of its mean code. */
  decodeSoft(probabilities: Tensor, scale: number): Tensor;
}

/** One row of tokens stands for a whole picture of one size, from coarse to fine. */
export interface LineTokenizer extends Networks {
  kind: "line";
  size: number;
  length: number;
  groups: number;
  /** A preview per group of tokens [B, length], and then the picture. A group is read only when its turn comes. */
  flow(tokens: Tensor): Iterator<Tensor, undefined>;
  /** A preview from only the first `known` tokens of the first group. */
  sketch(tokens: Tensor, known: number): Tensor;
}

export type TokenizerNetwork = GridTokenizer | LineTokenizer;

/** The sides of the tokens of a picture that has these sides. */
export const tokenShape = (
  tokenizer: TokenizerNetwork,
  width: number,
  height: number,
): [columns: number, rows: number] =>
  tokenizer.kind === "line"
    ? [tokenizer.length, 1]
    : [Math.ceil(width / tokenizer.stride), Math.ceil(height / tokenizer.stride)];
