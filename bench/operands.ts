/** Plain arrays with shapes, from which every contender makes its own tensors. */
import { product } from "../src/engine/device/shapes.ts";

export interface Operand {
  values: Float32Array<ArrayBuffer>;
  shape: number[];
}

/** In [-1, 1). */
export function uniform(length: number, seed: number): Float32Array<ArrayBuffer> {
  const values = new Float32Array(length);
  let state = Math.imul(seed, 0x9e3779b9);
  for (let i = 0; i < length; i++) {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    values[i] = state / 2 ** 31;
  }
  return values;
}

let lastSeed = 0;

export const random = (...shape: number[]): Operand => ({ values: uniform(product(shape), ++lastSeed), shape });

/** Reorders axes ahead of time, so that each contender is timed on the layout it prefers. */
export function permute({ values, shape }: Operand, ...axes: number[]): Operand {
  const permuted = axes.map((axis) => shape[axis] as number);
  const strides = axes.map((axis) => product(shape.slice(axis + 1)));
  const source = (index: number): number => {
    let at = 0;
    let rest = index;
    for (let i = axes.length - 1; i >= 0; i--) {
      at += (rest % (permuted[i] as number)) * (strides[i] as number);
      rest = Math.floor(rest / (permuted[i] as number));
    }
    return at;
  };
  return { values: values.map((_, i) => values[source(i)] as number), shape: permuted };
}

/** What each library must do for the kernel rows. Every way of doing it is timed. */
export interface KernelPeer<Ways> {
  /** x [M, K] and w [N, K] to [M, N] */
  matmul(x: Operand, w: Operand): Ways;
  /** x [B, H, W, C] and w [N, C, 3, 3] to [B, H, W, N], zero-padded */
  conv(x: Operand, w: Operand): Ways;
  /** q, k and v [B, T, heads, d] to the same shape */
  attention(q: Operand, k: Operand, v: Operand): Ways;
}
