/** Rotary positions. A table is [(B,) T, head width]: (cos, sin) per pair of channels. A short batch repeats. */
import { appendKernel, ropeKernel } from "../../wgsl/rope.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import { groupsFor } from "./elementwise.ts";

function tableParams(x: Tensor, table: Tensor, columns: number) {
  const [pairs, headWidth] = [columns / 2, table.dim(-1)];
  const fits = table.dim(-2) === x.dim(1) && x.dim(0) % table.dim(-3) === 0 && (x.dim(2) | headWidth) % 2 === 0;
  expectShapes(fits && columns % headWidth === 0 && columns <= x.dim(2), "RoPE", x.shape, table.shape);
  return { count: x.dim(0) * x.dim(1) * pairs, pairs, head_pairs: headWidth / 2, positions: table.size / headWidth };
}

/** Rotates the first `columns` of x [B, T, C] in place, head by head. */
export function rope(x: Tensor, table: Tensor, columns: number): void {
  const params = { ...tableParams(x, table, columns), stride: x.dim(2) / 2 };
  x.gpu.dispatch(ropeKernel(), { table, x }, params, groupsFor(params.count));
}

/** Rotates the queries of qkv [B, T, 3C], and puts its keys, rotated, and its values into [B, capacity, 2C]. */
export function append(qkv: Tensor, table: Tensor, keyTable: Tensor, cache: Tensor, start: number): void {
  const [rows, capacity, width] = [qkv.dim(1), cache.dim(1), cache.dim(2) / 2];
  const fits = cache.dim(0) === qkv.dim(0) && qkv.dim(2) === 3 * width && keyTable.size === table.size;
  expectShapes(fits && start + rows <= capacity, "A KV cache", qkv.shape, cache.shape);
  const params = { ...tableParams(qkv, table, width), rows, capacity, start };
  qkv.gpu.dispatch(appendKernel(), { table, key_table: keyTable, qkv, cache }, params, groupsFor(params.count));
}
