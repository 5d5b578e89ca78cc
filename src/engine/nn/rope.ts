/** The tables that RoPE reads: [1, T, head width], with (cos, sin) per pair of channels. */
import type { Tensor } from "../device/device.ts";
import { range } from "../ops/indexing.ts";
import type { Parameters } from "./layer.ts";

export interface RopeConfig {
  width: number;
  heads: number;
  ropeBase: number;
}

export const lineCells = (length: number): number[][] => range(length).map((i) => [i]);

/** Row by row. */
export const gridCells = (side: number): number[][] => range(side * side).map((i) => [Math.floor(i / side), i % side]);

/** From T rows of angles, one per pair. */
export function rotationsBy(p: Parameters, angles: ArrayLike<number>, T: number): Tensor {
  const table = Float32Array.from(Array.from(angles).flatMap((angle) => [Math.cos(angle), Math.sin(angle)]));
  return p.table(table, 1, T, table.length / T);
}

/** Each axis of the cells' coordinates turns an equal share of a head's pairs. */
export function rotationsAt(p: Parameters, { width, heads, ropeBase }: RopeConfig, cells: number[][]): Tensor {
  const pairs = width / heads / 2 / (cells[0]?.length ?? 1);
  const angles = cells.flat().flatMap((coordinate) => range(pairs).map((k) => coordinate * ropeBase ** (-k / pairs)));
  return rotationsBy(p, angles, cells.length);
}
