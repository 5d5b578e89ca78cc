/** A decoded picture's bytes: as they are, or cropped, resized and made opaque. */

import { emptyGrid, gridOf, imageOf, paste } from "./grid.ts";

export type Source = ImageData | ImageBitmap;

/** A region of a picture, and the size to draw it at. */
export interface Frame {
  from: [left: number, top: number, width: number, height: number];
  to: [width: number, height: number];
}

/** Every browser makes a canvas of this side. */
const CANVAS_SIDE = 4096;

function drawn(bitmap: ImageBitmap): ImageData {
  const { width, height } = bitmap;
  const picture = emptyGrid(width, height);
  for (let top = 0; top < height; top += CANVAS_SIDE) {
    for (let left = 0; left < width; left += CANVAS_SIDE) {
      const size = [Math.min(CANVAS_SIDE, width - left), Math.min(CANVAS_SIDE, height - top)] as const;
      const context = new OffscreenCanvas(...size).getContext("2d", {
        willReadFrequently: true,
      }) as OffscreenCanvasRenderingContext2D;
      context.drawImage(bitmap, -left, -top);
      paste(gridOf(context.getImageData(0, 0, ...size)), picture, left, top);
    }
  }
  return imageOf(picture);
}

/** A copy, in sRGB. Plain bytes stay clear of the canvas, which privacy modes perturb. */
export async function rgbaOf(source: Source): Promise<ImageData> {
  if (source instanceof ImageBitmap) return drawn(source);
  const { data, width, height, colorSpace = "srgb" } = source;
  const plain = data instanceof Uint8ClampedArray && colorSpace === "srgb";
  return plain ? new ImageData(data.slice(), width, height) : drawn(await createImageBitmap(source));
}

/** In place. */
function onWhite(picture: ImageData): ImageData {
  const { data } = picture;
  for (let i = 0; i < data.length; i += 4) {
    const alpha = (data[i + 3] as number) / 255;
    if (alpha === 1) continue;
    for (let c = i; c < i + 3; c++) data[c] = (data[c] as number) * alpha + 255 * (1 - alpha);
    data[i + 3] = 255;
  }
  return picture;
}

export async function framed(source: Source, { from, to }: Frame): Promise<ImageData> {
  const [, , width, height] = from;
  const [resizeWidth, resizeHeight] = to;
  if (source.width === resizeWidth && source.height === resizeHeight) return onWhite(await rgbaOf(source));
  const whole = source.width === width && source.height === height;
  // Chromium aliases if one call both crops and shrinks.
  const cropped = whole ? undefined : await createImageBitmap(source, ...from);
  const part = cropped ?? source;
  let resized: ImageBitmap | undefined;
  try {
    // A filter treats the edge of a transparent part otherwise than a white one's. In a large picture, that is lost in the shrinking.
    const opaque = width * height <= CANVAS_SIDE ** 2 / 4 ? onWhite(await rgbaOf(part)) : part;
    resized = await createImageBitmap(opaque, { resizeWidth, resizeHeight, resizeQuality: "high" });
    return onWhite(drawn(resized));
  } finally {
    cropped?.close();
    resized?.close();
  }
}
