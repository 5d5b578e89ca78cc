/** Where the layers of a published checkpoint get their weights. Those arrive later, so no value can be looked at. */
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import type { AttentionWeights } from "../nn/transformer.ts";
import type { Affine, Matrix } from "../ops/matrix.ts";
import type { Norm } from "../ops/norm.ts";

/** Some rows of a layer that has so many in all. By default, every one. */
export interface Rows {
  name: string;
  of: number;
  from?: number;
  count?: number;
  /** Added to the biases. Our gates multiply by one plus a value, so a plain factor takes −1. */
  shift?: number;
}

export interface StateDict extends Pick<Parameters, "linear" | "conv" | "table"> {
  at(name: string | number): StateDict;
  /** Whether the layers that are asked for have biases. At first, they do. */
  biased(has: boolean): StateDict;
  has(name: string): boolean;
  /** One matrix out of the rows of several. */
  stacked(inputs: number, ...parts: Rows[]): Affine;
  embedding(width: number, ...parts: Rows[]): Matrix;
  /** In f32 whatever is quantized, as a code search needs it. */
  codebook(name: string, rows: number, width: number): Matrix;
  /** A transposed convolution of window and stride 2, as a linear layer before `depthToSpace`. */
  doubling(name: string, inputs: number, outputs: number): Affine;
  /** Any tensor, in f32. */
  tensor(name: string, ...shape: number[]): Tensor;
  bias(name: string, length: number): Tensor;
  /** Without a name, it has no weights. */
  norm(kind: Norm["kind"], name: string | undefined, width: number, epsilon: number): Norm;
}

/** diffusers' `Attention`, among the tokens themselves. `bias` may overrule `p` for the queries, keys and values. */
export const attentionAt = (p: StateDict, norm: Norm, heads: number, bias?: boolean): AttentionWeights => ({
  norm,
  qkv: (bias === undefined ? p : p.biased(bias)).stacked(
    norm.gain.size,
    ...["to_q", "to_k", "to_v"].map((name) => ({ name, of: norm.gain.size })),
  ),
  out: p.linear("to_out.0", norm.gain.size, norm.gain.size),
  heads,
});
