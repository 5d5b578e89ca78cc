/** Rotary positions. A table is [(B,) T, head width]: (cos, sin) per pair of channels. A short batch repeats. */
import { appendKernel } from "../../wgsl/rope.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

/** Checks that the table turns the first `columns` of a tensor of this shape, head by head. */
export function checkTable(
  [B = 1, T = 1, C = 1]: readonly number[],
  table: Tensor,
  columns: number,
  positions = T,
): void {
  const headWidth = table.dim(-1);
  const fits = table.dim(-2) === positions && B % table.dim(-3) === 0 && (C | headWidth) % 2 === 0;
  expectShapes(fits && columns % headWidth === 0 && columns <= C, "RoPE", [B, T, C], table.shape);
}

/**
 * Rotates the queries of qkv [B, T, 3C], and puts its keys, rotated, and its values into [B, capacity, 2C]. They go to
 * the rows from a first one on, or to places [B, T], in which case the tables have a row for each row of the cache.
 */
export function append(qkv: Tensor, table: Tensor, keyTable: Tensor, cache: Tensor, at: number | Tensor): void {
  const rows = qkv.dim(1);
  const capacity = cache.dim(1);
  const width = cache.dim(2) / 2;
  const start = typeof at === "number" ? at : 0;
  const places = typeof at === "number" ? undefined : at;
  const fits = cache.dim(0) === qkv.dim(0) && qkv.dim(2) === 3 * width && keyTable.size === table.size;
  const placed = !places || places.size === qkv.dim(0) * rows;
  expectShapes(fits && placed && start + rows <= capacity, "A KV cache", qkv.shape, cache.shape);
  checkTable(qkv.shape, table, width, places && capacity);
  const sizes = { pairs: width / 2, head_pairs: table.dim(-1) / 2, positions: table.size / table.dim(-1) };
  const params = { count: qkv.dim(0) * rows * sizes.pairs, ...sizes, rows, capacity, start };
  const tensors = { table, key_table: keyTable, places: places ?? table, qkv, cache };
  qkv.device.dispatch(appendKernel(places !== undefined), tensors, params, groupsFor(params.count));
}
