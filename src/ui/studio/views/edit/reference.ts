/** A picture as a model that edits by instruction takes it. No edit of such a model leaves it as it is, so the page frames it. */
import type { GeneratorInfo } from "../../../../index.ts";
import type { Size } from "../../widgets/frame.ts";

type Sizes = Pick<GeneratorInfo, "size" | "options">;

/** Generate's shapes exceed the model's own area by less than this, and so keep their size. */
const AREA_SLACK = 1.1;

/** Shrunk to the model's area if it is larger, less an edge where a side must be a multiple. `zoom` is the shrinking. */
export function referenceSize({ size, options }: Sizes, { width, height }: Size): Size & { zoom: number } {
  const { min: multiple = 1, max = size } = options.width?.type === "integer" ? options.width : {};
  const excess = (width * height) / size ** 2;
  const zoom = Math.min(excess > AREA_SLACK ? excess ** -0.5 : 1, max / Math.max(width, height));
  const side = (length: number): number => multiple * Math.max(1, Math.floor(Math.round(zoom * length) / multiple));
  return { width: side(width), height: side(height), zoom };
}

/** Through an element, which reads SVG too. */
async function decoded(file: Blob): Promise<HTMLImageElement> {
  const image = new Image();
  image.src = URL.createObjectURL(file);
  try {
    await image.decode();
    return image;
  } catch {
    const name = file instanceof File ? `"${file.name}"` : "That";
    throw new Error(`${name} is not a picture that this browser can read. Choose a PNG, JPEG or WebP file.`);
  } finally {
    URL.revokeObjectURL(image.src);
  }
}

/** On white, as the engine would put it. */
export async function asReference(model: Sizes, picture: Blob | ImageData): Promise<ImageData> {
  const source = picture instanceof Blob ? await decoded(picture) : await createImageBitmap(picture);
  const { width, height, zoom } = referenceSize(model, source);
  const across = Math.max(width, Math.round(zoom * source.width));
  const down = Math.max(height, Math.round(zoom * source.height));
  const canvas = new OffscreenCanvas(width, height);
  const context = canvas.getContext("2d", { willReadFrequently: true }) as OffscreenCanvasRenderingContext2D;
  context.fillStyle = "white";
  context.fillRect(0, 0, width, height);
  context.imageSmoothingQuality = "high";
  context.drawImage(source, (width - across) >> 1, (height - down) >> 1, across, down);
  if (source instanceof ImageBitmap) source.close();
  return context.getImageData(0, 0, width, height);
}
