/** PNG files written from a picture's own bytes, since privacy modes perturb what a canvas exports. */
import { decode, encode } from "fast-png";

const KEYWORD = "smalti";
/** Our files are far smaller. Others are not worth decoding on the main thread. */
const MAX_BYTES = 2 ** 20;

/** `settings` goes into a tEXt chunk. */
export function toPng({ width, height, data }: ImageData, settings?: string): Blob {
  const bytes = encode({ width, height, data, text: settings ? { [KEYWORD]: settings } : undefined });
  return new Blob([bytes as Uint8Array<ArrayBuffer>], { type: "image/png" });
}

export async function settingsInPng(file: Blob): Promise<string | undefined> {
  if (file.size > MAX_BYTES) return undefined;
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (!new TextDecoder("latin1").decode(bytes).includes(`tEXt${KEYWORD}\0`)) return undefined;
  try {
    return decode(bytes).text[KEYWORD];
  } catch {
    return undefined; // Whoever opens it as a picture will say what is wrong with it.
  }
}
