/** PNG files written from a picture's own bytes, since privacy modes perturb what a canvas exports. */
import { encode } from "fast-png";

const KEYWORD = "smalti";
/** Our files are far smaller. Others are not worth reading on the main thread. */
const MAX_BYTES = 2 ** 24;

/** `settings` goes into a tEXt chunk. */
export function toPng({ width, height, data }: ImageData, settings?: string): Blob {
  const bytes = encode({ width, height, data, text: settings ? { [KEYWORD]: settings } : undefined });
  return new Blob([bytes as Uint8Array<ArrayBuffer>], { type: "image/png" });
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
