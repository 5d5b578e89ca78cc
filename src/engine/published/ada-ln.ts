/** DiT's AdaLN, as MAR's head and D-AR's denoiser have it too. */
import type { Parameters } from "../nn/layer.ts";
import type { Affine } from "../ops/matrix.ts";

/**
 * A stored layer has chunks of C rows: each shift before its scale, and then a plain gate. Ours has the scale first,
 * and its gates multiply by one plus a value. A block has 6 chunks, an MLP alone 3, and a final layer 2.
 */
export function adaLn(p: Parameters, name: string, C: number, chunks: 2 | 3 | 6): Affine {
  const rows = { name, of: chunks * C, count: C };
  const order = [1, 0, 2, 4, 3, 5].slice(0, chunks);
  return p.stacked(C, ...order.map((i) => ({ ...rows, from: i * C, shift: i % 3 === 2 ? -1 : 0 })));
}
