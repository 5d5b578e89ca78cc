/** Which tile computes a product on this device. */
import { fitted, SPLIT_TILE, type Tile, WORKGROUP_TILES } from "../../wgsl/matmul-tiles.ts";
import type { DeviceTraits } from "../device/device.ts";
import type { Matrix } from "./matrix.ts";

/** Up to this many rows, a product is bound by its weights, and a full tile would mostly multiply padding. */
const FEW_ROWS = 8;

/** From this many outputs on, even the largest tile leaves a GPU 128 workgroups. */
export const LARGE_PRODUCT = 2 ** 20;

/** A tile is too wide for a layer that would fill no more than this share of its columns. */
const SPARSE = 3 / 4;

/** The widest tile multiplies hardly more densely than the next, so it may compute only this many times its columns. */
const WIDEST_PADDING = 9 / 8;

/** With fewer weights than this, a wide tile takes a software adapter longer to compile than it saves on a usual picture. */
const SMALL_LAYER = 2 ** 15;

const PLAIN_TILE: Tile = { kind: "registers", rows: 4, columns: 16, threads: 4, shared: false };

/** Up to this many rows, a layer of `LARGE_PRODUCT` weights is worth a tile of just their height. A CLIP prompt has 77. */
const FITTED_ROWS = 80;

function hardwareTile({ tiles }: DeviceTraits, rows: number, { inputs, outputs }: Matrix): Tile {
  const chosen = rows * outputs < LARGE_PRODUCT ? tiles.small : tiles.large;
  if (chosen.rows > 32 && rows <= FITTED_ROWS && inputs * outputs >= LARGE_PRODUCT) return fitted(rows);
  const padded = ({ columns }: Tile): number => columns * Math.ceil(outputs / columns);
  const most = WIDEST_PADDING * padded(WORKGROUP_TILES[1]);
  const suits = (tile: Tile): boolean =>
    tile.columns <= chosen.columns && outputs > SPARSE * padded(tile) && padded(tile) <= most;
  return WORKGROUP_TILES.findLast(suits) ?? WORKGROUP_TILES[0];
}

function softwareTile(shared: boolean, rows: number, { inputs, outputs, window }: Matrix): Tile {
  if (rows <= 2) return { kind: "registers", rows, columns: 64, threads: 4, shared: false };
  if (rows <= FEW_ROWS) return { kind: "registers", rows: FEW_ROWS, columns: 32, threads: 4, shared };
  // A tile costs its own columns, used or not, plus about 16 columns' worth for loading its rows.
  const cost = (columns: number): number => Math.ceil(outputs / columns) * (columns + 16);
  const widths = inputs * window ** 2 * outputs < SMALL_LAYER ? [32, 16] : [64, 80, 48, 32, 16];
  const columns = widths.reduce((best, next) => (cost(next) < 0.9 * cost(best) ? next : best));
  return { kind: "registers", rows: 16, columns, threads: 4, shared };
}

export function tileFor(device: DeviceTraits, rows: number, rowsPerPicture: number, layer: Matrix): Tile {
  const { profile, subgroups } = device.info;
  if (profile === "plain") return PLAIN_TILE;
  if (profile === "software") return softwareTile(subgroups, rows, layer);
  // The two kinds of tile add in different orders. Rows per picture choose, so that a picture is the same in any batch.
  return rowsPerPicture <= FEW_ROWS ? SPLIT_TILE : hardwareTile(device, rows, layer);
}
