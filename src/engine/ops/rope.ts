/** Rotary positions. A table is [(B,) T, head width]: (cos, sin) per pair of channels. A short batch repeats. */
import { appendKernel, ropeKernel } from "../../wgsl/rope.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import { groupsFor } from "./elementwise.ts";

function tableParams(x: Tensor, table: Tensor, columns: number, positions = x.dim(1)) {
  const [pairs, headWidth] = [columns / 2, table.dim(-1)];
  const fits = table.dim(-2) === positions && x.dim(0) % table.dim(-3) === 0 && (x.dim(2) | headWidth) % 2 === 0;
  expectShapes(fits && columns % headWidth === 0 && columns <= x.dim(2), "RoPE", x.shape, table.shape);
  return { count: x.dim(0) * x.dim(1) * pairs, pairs, head_pairs: headWidth / 2, positions: table.size / headWidth };
}

/** Rotates the first `columns` of x [B, T, C] in place, head by head. */
export function rope(x: Tensor, table: Tensor, columns: number): void {
  const params = { ...tableParams(x, table, columns), stride: x.dim(2) / 2 };
  x.gpu.dispatch(ropeKernel(), { table, x }, params, groupsFor(params.count));
}

/**
 * Rotates the queries of qkv [B, T, 3C], and puts its keys, rotated, and its values into [B, capacity, 2C]. They go to
 * the rows from a first one on, or to places [B, T], in which case the tables have a row for each row of the cache.
 */
export function append(qkv: Tensor, table: Tensor, keyTable: Tensor, cache: Tensor, at: number | Tensor): void {
  const [rows, capacity, width] = [qkv.dim(1), cache.dim(1), cache.dim(2) / 2];
  const [start, places] = typeof at === "number" ? [at] : [0, at];
  const fits = cache.dim(0) === qkv.dim(0) && qkv.dim(2) === 3 * width && keyTable.size === table.size;
  const placed = !places || places.size === qkv.dim(0) * rows;
  expectShapes(fits && placed && start + rows <= capacity, "A KV cache", qkv.shape, cache.shape);
  const params = { ...tableParams(qkv, table, width, places && capacity), rows, capacity, start };
  const tensors = { table, key_table: keyTable, places: places ?? table, qkv, cache };
  qkv.gpu.dispatch(appendKernel(places !== undefined), tensors, params, groupsFor(params.count));
}
