/** Repainting: which tokens a mask touches, and putting the untouched pixels back afterwards. */
import { gridOf } from "../../images/grid.ts";
import { type Framing, readPicture } from "../../images/pictures.ts";

/** Per pixel: 1 to repaint. Transparent counts as black, so white strokes on an empty canvas are a mask too. */
export async function readMask(mask: unknown, framing: Framing): Promise<Uint8Array> {
  const { data } = await readPicture(mask, framing, "mask", 0);
  const brightness = (i: number): number => data.subarray(4 * i, 4 * i + 3).reduce((a, b) => a + b) / 3;
  return Uint8Array.from({ length: data.length / 4 }, (_, i) => Number(brightness(i) >= 128));
}

/** The positions of the tokens that the paint touches, however slightly. Both sizes are widths. */
export function touchedTokens(painted: Uint8Array, grid: number, side: number): Set<number> {
  const cell = (pixel: number): number => Math.floor((pixel * grid) / side);
  const touched = new Set<number>();
  painted.forEach((paint, i) => {
    if (paint) touched.add(cell(Math.floor(i / side)) * grid + cell(i % side));
  });
  return touched;
}

export function restoreUnpainted(image: ImageData, original: ImageData, painted: Uint8Array): void {
  const { cells } = gridOf(image);
  gridOf(original).cells.forEach((pixel, i) => {
    if (!painted[i]) cells[i] = pixel;
  });
}
