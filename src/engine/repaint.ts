/** Repainting: which tokens a mask opens, and putting the untouched pixels back afterwards. */
import { gridOf } from "./images/grid.ts";
import { centralSquare, readPicture } from "./images/pictures.ts";

export interface Repaint {
  /** The picture at the model's own size, for the tokenizer. */
  small: ImageData;
  /** The picture at the size of the result. */
  original: ImageData;
  /** Per pixel of the result: 1 to repaint. */
  painted: Uint8Array;
}

export async function readRepaint(image: unknown, mask: unknown, size: number, scale: number): Promise<Repaint> {
  const original = await readPicture(image, centralSquare(size * scale), "image");
  const small = await readPicture(original, centralSquare(size));
  // Transparent counts as black, so white strokes on an empty canvas are a mask too.
  const { data } = await readPicture(mask, centralSquare(size * scale), "mask", 0);
  const brightness = (i: number): number => data.subarray(4 * i, 4 * i + 3).reduce((a, b) => a + b) / 3;
  return { small, original, painted: Uint8Array.from({ length: data.length / 4 }, (_, i) => Number(brightness(i) >= 128)) };
}

/** Masks every token that the paint touches, however slightly. */
export function openTokens({ original, painted }: Repaint, tokens: Uint32Array, grid: number, maskId: number): void {
  const cell = (pixel: number): number => Math.floor((pixel * grid) / original.width);
  painted.forEach((paint, i) => {
    if (paint) tokens[cell(Math.floor(i / original.width)) * grid + cell(i % original.width)] = maskId;
  });
}

export function restoreUnpainted({ original, painted }: Repaint, image: ImageData): void {
  const { cells } = gridOf(image);
  gridOf(original).cells.forEach((pixel, i) => {
    if (!painted[i]) cells[i] = pixel;
  });
}
