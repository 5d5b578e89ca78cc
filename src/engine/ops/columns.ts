import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";

/** A tensor's columns from `offset` on, so that one projection can hold, say, queries, keys and values. */
export interface Columns {
  of: Tensor;
  offset: number;
}

/** For a table with `width` columns for each row of x [B, ..., C], or for equal runs of its pictures: how many rows of x share an entry. */
export function rowsPerEntry({ of, offset }: Columns, width: number, x: Tensor): number {
  const rows = x.size / x.dim(-1);
  const entries = of.size / of.dim(-1);
  const even = entries === rows || x.dim(0) % entries === 0;
  expectShapes(even && offset + width <= of.dim(-1), "AdaLN", x.shape, of.shape);
  return rows / entries;
}
