/** The codebook that nearest-neighbour tokenizers share: GRIT-VQ's, whose unit codes are tied by one transform. */
import type { Parameters } from "./layer.ts";

export interface CodebookConfig {
  codes: number;
  latent: number;
  rank: number;
}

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
export function codebookOf(p: Parameters, { codes: K, latent: d, rank: r }: CodebookConfig): Float32Array<ArrayBuffer> {
  const A = p.values("A", K, r);
  const B = p.values("B", K, r);
  const E = p.values("E", K, d);
  const W = p.values("W", d, d);
  const mixed = multiply(r, K, d, (row, k) => B[k * r + row] as number, E);
  const turned = multiply(r, d, d, (row, k) => mixed[row * d + k] as number, W);
  const C = multiply(K, r, d, (row, k) => A[row * r + k] as number, turned);
  return C.map((value, i) => value / (Math.hypot(...C.subarray(i - (i % d), i - (i % d) + d)) || 1));
}
