/** Rotary positions, which a product applies to queries and keys on their way out. */
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";

export interface Rope {
  /** [(B,) T, head width]: (cos, sin) per pair of channels. A short batch repeats. Head widths are multiples of 4. */
  table: Tensor;
  /** So many of the first columns turn. */
  columns: number;
  /** The product's last columns, its keys and values, go here. Only the queries come out. */
  cache?: CacheWrite;
}

export interface CacheWrite {
  /** [B, capacity, keys' and values' width] */
  into: Tensor;
  /** The first row to write, or the rows' places [B, T]. With places, the table has a row for each of the cache. */
  at: number | Tensor;
  /** For keys that stand elsewhere than their rows' queries. Not with places. */
  keyTable?: Tensor;
}

/** For a product of x [B, T, inputs] with so many outputs. */
export function checkRope({ table, columns, cache }: Rope, x: Tensor, outputs: number): void {
  const B = x.dim(0);
  const T = x.dim(1);
  const headWidth = table.dim(-1);
  const positions = cache && typeof cache.at !== "number" ? cache.into.dim(1) : T;
  const turns = table.dim(-2) === positions && B % table.dim(-3) === 0 && columns % headWidth === 0;
  expectShapes(turns && headWidth % 4 === 0 && columns <= outputs, "RoPE", x.shape, table.shape);
  if (!cache) return;
  const { into, at, keyTable = table } = cache;
  const room = typeof at === "number" ? at + T <= into.dim(1) : at.size === B * T && keyTable === table;
  const heads = outputs > into.dim(2) && outputs - into.dim(2) / 2 === columns && into.dim(2) % (2 * headWidth) === 0;
  expectShapes(room && heads && into.dim(0) === B && keyTable.size === table.size, "A KV cache", x.shape, into.shape);
}
