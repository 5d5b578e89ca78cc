/** Runs a convolutional network over a picture of any size, in bounded memory and with exactly the same result. */
import type { Device } from "../device/device.ts";
import type { Layer } from "../nn/layer.ts";
import { crop, emptyGrid, type Grid, paste, shapeOf } from "./grid.ts";

export interface Tiling {
  /** Cells per token along a side, in the input and in the output. */
  from: number;
  to: number;
  /** Tokens of context on each side of a tile. */
  reach: number;
  /** Tokens along a tile's side. */
  side?: number;
}

export type Extent = [width: number, height: number, depth?: number];

const TILE_SIDE = 48;

/** `layer` maps [1, H, W, ...] to [1, H', W', ...]. The output has the given size, which may end inside a token. */
export async function mapTiles(
  device: Device,
  input: Grid,
  [width, height, depth]: Extent,
  { from, to, reach, side = TILE_SIDE }: Tiling,
  layer: Layer,
  signal: AbortSignal,
): Promise<Grid> {
  const [columns, rows] = [Math.ceil(input.width / from), Math.ceil(input.height / from)];
  const output = emptyGrid(width, height, depth);
  for (let y = 0; y < rows; y += side) {
    for (let x = 0; x < columns; x += side) {
      signal.throwIfAborted();
      const left = Math.max(0, x - reach);
      const top = Math.max(0, y - reach);
      const across = Math.min(columns, x + side + reach) - left;
      const down = Math.min(rows, y + side + reach) - top;
      const tile = crop(input, left * from, top * from, across * from, down * from);
      const [result] = await device.scope(() => device.read(layer(device.upload(tile.cells, shapeOf(tile)))));
      const drawn = { width: across * to, height: down * to, depth, cells: new Uint32Array(result) };
      const ownAcross = Math.min(side, columns - x);
      const ownDown = Math.min(side, rows - y);
      paste(crop(drawn, (x - left) * to, (y - top) * to, ownAcross * to, ownDown * to), output, x * to, y * to);
    }
  }
  return output;
}
