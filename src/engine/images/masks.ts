/** Lays a mask over its picture. It is stretched over the whole, and then cropped and resized with it. */
import { paintOf, shareOf } from "./paint.ts";
import { invalidImage } from "./pictures.ts";
import type { Frame } from "./pixels.ts";

export interface FramedPicture {
  /** Of the whole. */
  width: number;
  height: number;
  frame: Frame;
  /** What the frame made of it. */
  original: ImageData;
}

/** The mean difference of bytes up to which a mask is its picture, saved again or at another size. */
const SAME_PICTURE = 12;

/** Along one side: where each of `count` pixels that span `length` of the picture from `start` begins in the mask. */
const edgesOf =
  (start: number, length: number, count: number, pictureSide: number, maskSide: number) =>
  (pixel: number): number =>
    ((start * count + pixel * length) * maskSide) / (count * pictureSide);

/** Visits every pair of pixels that overlap, however slightly, so that no stroke is too thin to count. */
function forOverlaps(mask: ImageData, picture: FramedPicture, visit: (pixel: number, maskPixel: number) => void): void {
  const [left, top, width, height] = picture.frame.from;
  const [columns, rows] = picture.frame.to;
  const stride = mask.width;
  const across = edgesOf(left, width, columns, picture.width, mask.width);
  const down = edgesOf(top, height, rows, picture.height, mask.height);
  for (let pixel = 0; pixel < columns * rows; pixel++) {
    const column = pixel % columns;
    const row = Math.floor(pixel / columns);
    const right = across(column + 1);
    const bottom = down(row + 1);
    for (let y = Math.floor(down(row)); y < bottom; y++)
      for (let x = Math.floor(across(column)); x < right; x++) visit(pixel, y * stride + x);
  }
}

/** A stroke of one colour may happen to match what lies beneath it, so the opaque part must vary too. */
function showsPicture(mask: ImageData, picture: FramedPicture): boolean {
  const { data } = picture.original;
  const bytes = mask.data;
  const differences = new Float32Array(data.length);
  let first: number | undefined;
  let varies = false;
  let count = 0;
  forOverlaps(mask, picture, (pixel, maskPixel) => {
    if (bytes[4 * maskPixel + 3] !== 255) return;
    first ??= maskPixel;
    for (let c = 0; c < 3; c++) {
      const value = bytes[4 * maskPixel + c] as number;
      const at = 4 * pixel + c;
      differences[at] = (differences[at] as number) + value - (data[at] as number);
      varies ||= Math.abs(value - (bytes[4 * first + c] as number)) > 2 * SAME_PICTURE;
      count++;
    }
  });
  return varies && differences.reduce((sum, own) => sum + Math.abs(own), 0) < SAME_PICTURE * count;
}

/** Per pixel of the framed picture: 1 to repaint. */
export function paintedIn(mask: ImageData, picture: FramedPicture): Uint8Array {
  const { from, to } = picture.frame;
  const paint = paintOf(mask, () => showsPicture(mask, picture));
  const painted = new Uint8Array(to[0] * to[1]);
  forOverlaps(mask, picture, (pixel, maskPixel) => {
    if (paint(maskPixel)) painted[pixel] = 1;
  });
  if (painted.includes(1) || !shareOf(mask, paint)) return painted;
  const problem = `mask's paint is all outside the central ${from[2]}×${from[3]} of image, which is all that is kept`;
  throw invalidImage(`${problem}. Crop both around the paint first.`);
}
