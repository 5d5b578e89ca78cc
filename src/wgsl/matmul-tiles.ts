/** How a product's output is shared out among workgroups, and what every loop over a tile begins and ends with. */
import { unroll } from "./kernel.ts";

/** The part of the output that one workgroup computes. */
export type Tile = { rows: number; columns: number; threads: number } & (
  | { kind: "split" }
  | { kind: "workgroup"; quads: number }
  | { kind: "registers"; shared: boolean }
);

/** It is staged through workgroup memory, so many `quads` of inputs at a time. */
export type WorkgroupTile = Tile & { kind: "workgroup" };

/** The first has 4×4 sums per thread, and suits small products and phones. The others have 8×8. */
export const WORKGROUP_TILES = [
  { kind: "workgroup", rows: 32, columns: 32, threads: 64, quads: 8 },
  { kind: "workgroup", rows: 64, columns: 64, threads: 64, quads: 4 },
  { kind: "workgroup", rows: 64, columns: 128, threads: 128, quads: 4 },
] as const satisfies WorkgroupTile[];

/** The second, as high as these rows need. Its threads load 16 rows at a time. */
export const fitted = (rows: number): WorkgroupTile => ({ ...WORKGROUP_TILES[1], rows: 16 * Math.ceil(rows / 16) });

export const SPLIT_TILE: Tile = { kind: "split", rows: 4, columns: 16, threads: 64 };

export const corner = ({ rows, columns }: Tile): string => /* wgsl */ `
  let across = (p.end_column - p.first_column + ${columns - 1}u) / ${columns}u;
  let row0 = p.first_row + group / across * ${rows}u;
  let column0 = p.first_column + group % across * ${columns}u;`;

/** A loop carries all the sums, and even one that turns only once doubles a software adapter's time to compile. */
export const eachTap = (windowed: boolean): string =>
  windowed ? "for (var tap = 0u; tap < p.window * p.window; tap++)" : "let tap = 0u;";

/**
 * Finishes a thread's `sum`s from the `first` on, which are numbered by vector `v` and then by row `i`, and lie at that `row` and `column`.
 * A loop, because unrolling would double the time to compile.
 */
export const finishing = (rows: number, vectors: number, row: string, column: string, first = 0): string => /* wgsl */ `
  var sums = array(${unroll(rows * vectors, (i) => `sum${first + i}`, ", ")});
  for (var v = 0u; v < ${vectors}u && ${column} < p.end_column; v++) {
    let by = affine_at(${column});
    for (var i = 0u; i < ${rows}u && ${row} < p.end_row; i++) {
      finish(${row}, ${column}, sums[v * ${rows}u + i] * by[0] + by[1]);
    }
  }`;
