/** Our layers in ONNX, on shipped weights that are expanded to f32. */
import type { StoredTensor } from "../../src/engine/weights/formats/format.ts";
import { valuesIn } from "../../src/engine/weights/packing.ts";
import { type Operand, permute } from "../operands.ts";
import type { Graph } from "./onnx-graph.ts";

export type Stored = Map<string, StoredTensor>;

export function expand(stored: Stored, name: string): Operand {
  const { bytes, dtype, shape } = stored.get(name) as Required<StoredTensor>;
  const values = valuesIn(bytes, dtype);
  if (values instanceof Float32Array) return { values, shape };
  if (values instanceof Uint16Array) return { values: Float32Array.from(new Float16Array(values.buffer)), shape };
  const scale = expand(stored, `${name}_scale`).values;
  const factor = (i: number): number => scale[Math.floor((i * scale.length) / values.length)] as number;
  return { values: Float32Array.from(values, (value, i) => value * factor(i)), shape };
}

/** On [B, H, W, C]. The runtime computes in that layout too, so it cancels these transposes. An even window is its stride. */
export function conv(g: Graph, x: string, ...weights: Operand[]): string {
  const inputs = [g.transpose(x, 0, 3, 1, 2), ...weights.map((operand) => g.constant(operand))];
  const window = weights[0]?.shape[2] ?? 3;
  return g.transpose(
    g.op("Conv", inputs, window === 3 ? { pads: [1, 1, 1, 1] } : { strides: [window, window] }),
    0,
    2,
    3,
    1,
  );
}

/** q, k and v are [B, T, heads, d], and the result is [B, T, heads·d]. */
export type Attend = (g: Graph, qkv: string[], heads: number, headWidth: number) => string;

export function plainAttention(
  g: Graph,
  [q = "", k = "", v = ""]: string[],
  headWidth: number,
  bias?: Operand,
): string {
  const scale = g.constant({ values: Float32Array.of(headWidth ** -0.5), shape: [] });
  const scores = g.op("Mul", [g.op("MatMul", [g.transpose(q, 0, 2, 1, 3), g.transpose(k, 0, 2, 3, 1)]), scale]);
  const weights = g.op("Softmax", [bias ? g.op("Add", [scores, g.constant(bias)]) : scores]);
  return g.reshape(g.transpose(g.op("MatMul", [weights, g.transpose(v, 0, 2, 1, 3)]), 0, 2, 1, 3), 0, 0, -1);
}

export const ATTENTIONS = {
  fused: (g, qkv, heads) =>
    g.op(
      "microsoft.MultiHeadAttention",
      qkv.map((x) => g.reshape(x, 0, 0, -1)),
      { num_heads: heads },
    ),
  plain: (g, qkv, _, headWidth) => plainAttention(g, qkv, headWidth),
} satisfies Record<string, Attend>;

export function layers(g: Graph, stored: Stored, prefix = "") {
  const tensor = (name: string): Operand => expand(stored, prefix + name);
  const constant = (name: string): string => g.constant(tensor(name));
  const add = (a: string, b: string): string => g.op("Add", [a, b]);
  /** A linear layer without its bias. */
  const product = (x: string, name: string): string =>
    g.op("MatMul", [x, g.constant(permute(tensor(`${name}.weight`), 1, 0))]);
  return {
    tensor,
    constant,
    add,
    product,
    silu: (x: string): string => g.op("Mul", [x, g.op("Sigmoid", [x])]),
    norm: (x: string, name: string): string =>
      g.op("LayerNormalization", [x, constant(`${name}.weight`), constant(`${name}.bias`)]),
    conv: (x: string, name: string): string => conv(g, x, tensor(`${name}.weight`), tensor(`${name}.bias`)),
    linear: (x: string, name: string): string => add(product(x, name), constant(`${name}.bias`)),
    /** The nth run of `width` along an axis. */
    chunk: (x: string, n: number, width: number, axis = -1): string =>
      g.op("Slice", [x, g.integers(n * width), g.integers((n + 1) * width), g.integers(axis)]),
    /** Of one square picture of this side. */
    depthToSpace: (x: string, side: number, factor: number): string =>
      g.reshape(g.transpose(g.reshape(x, side, side, factor, -1), 0, 2, 1, 3), 1, side * factor, side * factor, -1),
  };
}
