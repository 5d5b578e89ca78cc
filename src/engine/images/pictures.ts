/** Files and bitmaps to opaque RGBA pixels. */
import { SmaltiError } from "../../contract/errors.ts";
import { sniff } from "./sniff.ts";

/** In a picture that is worked on. */
export const MAX_PIXELS = 2 ** 26;
/** In a file that is first shrunk to one. */
export const MAX_FILE_PIXELS = 2 ** 28;
/** Every browser makes a canvas of this side. */
const CANVAS_SIDE = 4096;
const READABLE = ["PNG", "JPEG", "GIF", "BMP", "WebP", "AVIF", "SVG"];

type Rasterise = (file: Blob, maxPixels: number) => Promise<ImageBitmap | [number, number] | undefined>;
let rasterise: Rasterise | undefined;

/** A worker cannot draw SVG, so it asks its page. */
export function drawSvgWith(draw: Rasterise): void {
  rasterise = draw;
}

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

function checkSize(name: string, [width, height]: [number, number], limit: number, cure: string): void {
  if (width * height > limit)
    throw new SmaltiError("LIMIT_EXCEEDED", `${name} is ${width}×${height}, more than ${limit} pixels. ${cure}`);
}

/** Writes a part of the picture, with its transparency on the backdrop. */
function flatten({ data, width, height }: ImageData, backdrop: number, into: ImageData, left = 0, top = 0): ImageData {
  const flat = into.data;
  for (let y = 0, i = 0; y < height; y++) {
    for (let x = 0, to = 4 * ((top + y) * into.width + left); x < width; x++, i += 4, to += 4) {
      const alpha = (data[i + 3] as number) / 255;
      for (let c = 0; c < 3; c++) flat[to + c] = (data[i + c] as number) * alpha + backdrop * (1 - alpha);
      flat[to + 3] = 255;
    }
  }
  return into;
}

function unreadable(name: string, { size }: Blob, kind?: string): SmaltiError {
  const cure = "Save it as PNG, JPEG or WebP.";
  if (!kind) return invalidImage(`${name} is ${size ? "not a picture" : "empty"}. Choose a PNG, JPEG or WebP file.`);
  if (READABLE.includes(kind))
    return invalidImage(`${name} is a damaged ${kind} file, or of a sort that this browser cannot read. ${cure}`);
  return invalidImage(`${name} is not a picture that this browser can read: its format is ${kind}. ${cure}`);
}

/** `check` hears the size before the pixels are decoded, wherever a header tells it. */
async function decodeFile(file: Blob, name: string, check: (size: [number, number]) => void): Promise<ImageBitmap> {
  const { kind, size } = await sniff(file).catch(() => {
    throw invalidImage(`${name} cannot be read. If it is a folder, or was moved or changed, choose a picture again.`);
  });
  if (size) check(size);
  // Without its type, which may come from a wrong extension.
  const raster = () => createImageBitmap(file.slice(), { imageOrientation: "from-image" }).catch(() => undefined);
  const decoded = await (kind === "SVG" ? rasterise?.(file, MAX_PIXELS) : raster());
  if (decoded instanceof ImageBitmap) return decoded;
  if (decoded) checkSize(name, decoded, MAX_PIXELS, "Give it a smaller width and height.");
  throw unreadable(name, file, kind);
}

function pixelsOf(bitmap: ImageBitmap, backdrop: number): ImageData {
  const { width, height } = bitmap;
  const picture = new ImageData(width, height);
  for (let top = 0; top < height; top += CANVAS_SIDE) {
    for (let left = 0; left < width; left += CANVAS_SIDE) {
      const size = [Math.min(CANVAS_SIDE, width - left), Math.min(CANVAS_SIDE, height - top)] as const;
      const context = new OffscreenCanvas(...size).getContext("2d", {
        willReadFrequently: true,
      }) as OffscreenCanvasRenderingContext2D;
      context.drawImage(bitmap, -left, -top);
      flatten(context.getImageData(0, 0, ...size), backdrop, picture, left, top);
    }
  }
  return picture;
}

/** Plain bytes stay clear of the canvas, which privacy modes perturb. */
async function flat(source: ImageData | ImageBitmap, backdrop: number): Promise<ImageData> {
  if (source instanceof ImageBitmap) return pixelsOf(source, backdrop);
  const plain = source.data instanceof Uint8ClampedArray && (source.colorSpace ?? "srgb") === "srgb";
  return plain
    ? flatten(source, backdrop, new ImageData(source.width, source.height))
    : pixelsOf(await createImageBitmap(source), backdrop);
}

/** Transparency goes onto `backdrop`, a grey level. */
export async function readPicture(
  picture: unknown,
  framing: Framing,
  role = "The picture",
  backdrop = 255,
): Promise<ImageData> {
  const name = picture instanceof File ? `"${picture.name}"` : role;
  function check(size: [number, number]): void {
    checkSize(name, size, MAX_FILE_PIXELS, "Shrink it first.");
    checkSize(name, framing(...size).to, MAX_PIXELS, "Shrink it, or pass maxSide.");
  }
  const source = picture instanceof Blob ? await decodeFile(picture, name, check) : picture;
  if (!(source instanceof ImageData || source instanceof ImageBitmap))
    throw invalidImage(`${name} must be a Blob, an ImageBitmap or an ImageData.`);
  let resized: ImageBitmap | undefined;
  try {
    check([source.width, source.height]);
    const { from, to } = framing(source.width, source.height);
    const [resizeWidth, resizeHeight] = to;
    if (source.width === resizeWidth && source.height === resizeHeight) return await flat(source, backdrop);
    // A filter treats the edge of a transparent part otherwise than a white one's. In a large picture, that is lost in the shrinking.
    const opaque = source.width * source.height <= CANVAS_SIDE ** 2 / 4 ? await flat(source, backdrop) : source;
    resized = await createImageBitmap(opaque, ...from, { resizeWidth, resizeHeight, resizeQuality: "high" });
    return pixelsOf(resized, backdrop);
  } finally {
    resized?.close();
    if (source instanceof ImageBitmap) source.close(); // The worker's own copy.
  }
}

/** Averages squares of pixels, as the training data was made. The sides must be multiples of `factor`. */
export function shrink({ data, width, height }: ImageData, factor: number): ImageData {
  const sums = new Float32Array(data.length / factor ** 2);
  data.forEach((byte, i) => {
    const x = Math.floor(((i >> 2) % width) / factor);
    const y = Math.floor((i >> 2) / width / factor);
    const at = 4 * ((y * width) / factor + x) + (i % 4);
    sums[at] = (sums[at] as number) + byte / factor ** 2;
  });
  return new ImageData(Uint8ClampedArray.from(sums), width / factor, height / factor);
}
