/** PNG files written from a picture's own bytes, since privacy modes perturb what a canvas exports. */
import { decode, encode } from "fast-png";
import type { Pixels } from "./thumbnail.ts";

const KEYWORD = "smalti";
/** Our files are far smaller. Others are not worth reading on the main thread. */
const MAX_BYTES = 2 ** 24;

/** `settings` goes into a tEXt chunk. */
export const pngBytes = ({ width, height, data }: Pixels, settings?: string): Uint8Array<ArrayBuffer> =>
  encode({ width, height, data, text: settings ? { [KEYWORD]: settings } : undefined }) as Uint8Array<ArrayBuffer>;

export const pngBlob = (bytes: Uint8Array<ArrayBuffer>): Blob => new Blob([bytes], { type: "image/png" });

export const toPng = (pixels: Pixels, settings?: string): Blob => pngBlob(pngBytes(pixels, settings));

/** Only for what `pngBytes` wrote. */
export function fromPng(bytes: Uint8Array): ImageData {
  const { data, width } = decode(bytes);
  return new ImageData(new Uint8ClampedArray(data), width);
}

/** Only walks the chunks. Decoding the pixels would let a small file ask for gigabytes. */
export async function settingsInPng(file: Blob): Promise<string | undefined> {
  if (file.size > MAX_BYTES) return undefined;
  const bytes = await file.arrayBuffer();
  const mark = `tEXt${KEYWORD}\0`;
  const text = (from: number, to: number): string => new TextDecoder("latin1").decode(bytes.slice(from, to));
  if (text(1, 4) !== "PNG") return undefined;
  const view = new DataView(bytes);
  for (let at = 8; at + 12 <= bytes.byteLength; at += 12 + view.getUint32(at)) {
    const start = at + 4 + mark.length;
    const end = at + 8 + view.getUint32(at);
    if (start <= end && end + 4 <= bytes.byteLength && text(at + 4, start) === mark) return text(start, end);
  }
  return undefined;
}
