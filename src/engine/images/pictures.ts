/** Files and bitmaps to opaque RGBA pixels. */
import { SmaltiError } from "../../errors.ts";

export const MAX_PIXELS = 2 ** 26;

/** Picks a region of the source and the size to draw it at. */
export type Framing = (
  width: number,
  height: number,
) => { from: [number, number, number, number]; to: [number, number] };

/** The whole picture, shrunk if its longer side exceeds `maxSide`. */
export const within =
  (maxSide: number): Framing =>
  (width, height) => {
    const shrunk = (side: number): number =>
      Math.max(1, Math.round(side * Math.min(1, maxSide / Math.max(width, height))));
    return { from: [0, 0, width, height], to: [shrunk(width), shrunk(height)] };
  };

/** The largest central square, at a size chosen from its own. */
export const centralSquare =
  (sizeFor: (side: number) => number): Framing =>
  (width, height) => {
    const side = Math.min(width, height);
    return { from: [(width - side) >> 1, (height - side) >> 1, side, side], to: [sizeFor(side), sizeFor(side)] };
  };

const invalidImage = (message: string): SmaltiError => new SmaltiError("INVALID_IMAGE", message);

function flatten({ data, width, height }: ImageData, backdrop: number): ImageData {
  const flat = new ImageData(width, height);
  for (let i = 0; i < data.length; i += 4) {
    const alpha = (data[i + 3] as number) / 255;
    for (let c = i; c < i + 3; c++) flat.data[c] = (data[c] as number) * alpha + backdrop * (1 - alpha);
    flat.data[i + 3] = 255;
  }
  return flat;
}

async function open(picture: unknown, name: string): Promise<ImageBitmap | ImageData> {
  if (picture instanceof ImageData || picture instanceof ImageBitmap) return picture;
  if (!(picture instanceof Blob)) throw invalidImage(`${name} must be a Blob, an ImageBitmap or an ImageData.`);
  return createImageBitmap(picture, { imageOrientation: "from-image" }).catch(() => {
    const file = picture instanceof File ? `"${picture.name}"` : name;
    throw invalidImage(`${file} is not a picture that this browser can read. Save it as PNG, JPEG or WebP.`);
  });
}

/** Transparency goes onto `backdrop`, a grey level. */
export async function readPicture(
  picture: unknown,
  framing: Framing,
  name = "The picture",
  backdrop = 255,
): Promise<ImageData> {
  const source = await open(picture, name);
  try {
    const { from, to } = framing(source.width, source.height);
    const [width, height] = to;
    if (width * height > MAX_PIXELS) {
      throw new SmaltiError(
        "LIMIT_EXCEEDED",
        `${name} is ${width}×${height}, more than ${MAX_PIXELS} pixels. Shrink it, or pass maxSide.`,
      );
    }
    // Pixels that need no resizing stay clear of the canvas, which privacy modes perturb.
    if (source instanceof ImageData && source.width === width && source.height === height)
      return flatten(source, backdrop);
    const bitmap = await createImageBitmap(source, ...from, {
      resizeWidth: width,
      resizeHeight: height,
      resizeQuality: "high",
    });
    const context = new OffscreenCanvas(width, height).getContext("2d", {
      willReadFrequently: true,
    }) as OffscreenCanvasRenderingContext2D;
    context.drawImage(bitmap, 0, 0);
    bitmap.close();
    return flatten(context.getImageData(0, 0, width, height), backdrop);
  } finally {
    if (source instanceof ImageBitmap) source.close(); // The worker's own copy.
  }
}

/** Averages squares of pixels, as the training data was made. The sides must be multiples of `factor`. */
export function shrink({ data, width, height }: ImageData, factor: number): ImageData {
  const sums = new Float32Array(data.length / factor ** 2);
  data.forEach((byte, i) => {
    const [x, y] = [Math.floor(((i >> 2) % width) / factor), Math.floor((i >> 2) / width / factor)];
    const at = 4 * ((y * width) / factor + x) + (i % 4);
    sums[at] = (sums[at] as number) + byte / factor ** 2;
  });
  return new ImageData(Uint8ClampedArray.from(sums), width / factor, height / factor);
}
