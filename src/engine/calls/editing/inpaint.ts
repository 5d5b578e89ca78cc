/** Repainting: which tokens a mask touches, and putting the untouched pixels back afterwards. */
import { gridOf } from "../../images/grid.ts";
import { paintedIn } from "../../images/masks.ts";
import { type Framing, withPicture } from "../../images/pictures.ts";
import { framed, rgbaOf, type Source } from "../../images/pixels.ts";

export interface Repainting {
  /** At the size of the result. */
  original: ImageData;
  /** Per pixel of it: 1 to repaint. */
  painted?: Uint8Array;
}

export async function readRepainting(
  { image, mask }: Record<string, unknown>,
  framing: Framing,
  signal?: AbortSignal,
): Promise<Repainting> {
  const picture = await withPicture(image, framing, "image", signal, async (source) => {
    const { width, height } = source;
    const frame = framing(width, height);
    return { width, height, frame, original: await framed(source, frame) };
  });
  const { original, frame } = picture;
  if (mask === undefined) return { original };
  const read = async (source: Source): Promise<Uint8Array> => paintedIn(await rgbaOf(source), picture);
  return { original, painted: await withPicture(mask, () => frame, "mask", signal, read) };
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
