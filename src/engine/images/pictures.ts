/** Reads the pictures that callers pass, and refuses those that cannot be read. */
import { SmaltiError } from "../../contract/errors.ts";
import { Queue } from "../../contract/queue.ts";
import { type Frame, framed, type Source } from "./pixels.ts";
import { sniff } from "./sniff.ts";

/** In a picture that is worked on. */
export const MAX_PIXELS = 2 ** 26;
/** In a file that is first shrunk to one. */
export const MAX_FILE_PIXELS = 2 ** 28;
const READABLE = ["PNG", "JPEG", "GIF", "BMP", "WebP", "AVIF", "SVG"];

type Rasterise = (file: Blob, maxPixels: number) => Promise<ImageBitmap | [number, number] | undefined>;
let rasterise: Rasterise | undefined;

/** A worker cannot draw SVG, so it asks its page. */
export function drawSvgWith(draw: Rasterise): void {
  rasterise = draw;
}

/** Chooses the frame by the size of the picture. */
export type Framing = (width: number, height: number) => Frame;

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

export const invalidImage = (message: string): SmaltiError => new SmaltiError("INVALID_IMAGE", message);

function checkSize(name: string, [width, height]: [number, number], limit: number, cure: string): void {
  if (width * height > limit)
    throw new SmaltiError("LIMIT_EXCEEDED", `${name} is ${width}×${height}, more than ${limit} pixels. ${cure}`);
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

/** Reads take turns, so that one file at a time is held at its full size. */
const reads = new Queue();

/** Lends `use` the decoded picture. One that `framing` would leave too large is refused, by its header if possible. */
export function withPicture<T>(
  picture: unknown,
  framing: Framing,
  role: string,
  signal: AbortSignal | undefined,
  use: (source: Source) => Promise<T>,
): Promise<T> {
  const name = picture instanceof File ? `"${picture.name}"` : role;
  function check(size: [number, number]): void {
    signal?.throwIfAborted();
    checkSize(name, size, MAX_FILE_PIXELS, "Shrink it first.");
    checkSize(name, framing(...size).to, MAX_PIXELS, "Shrink it, or pass maxSide.");
  }
  return reads.run(async () => {
    const decoded = picture instanceof Blob ? await decodeFile(picture, name, check) : undefined;
    const source = decoded ?? picture;
    if (!(source instanceof ImageData || source instanceof ImageBitmap))
      throw invalidImage(`${name} must be a Blob, an ImageBitmap or an ImageData.`);
    try {
      check([source.width, source.height]);
      return await use(source);
    } finally {
      decoded?.close();
    }
  }, signal);
}

export const readPicture = (
  picture: unknown,
  framing: Framing,
  signal?: AbortSignal,
  role = "The picture",
): Promise<ImageData> =>
  withPicture(picture, framing, role, signal, (source) => framed(source, framing(source.width, source.height)));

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
