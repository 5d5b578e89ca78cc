/** Editors on Windows save text as UTF-16, or with a byte-order mark, which the decoder drops. */
export function decodeText(bytes: Uint8Array, fatal = false): string {
  const mark = ((bytes[0] ?? 0) << 8) | (bytes[1] ?? 0);
  const encoding = mark === 0xfffe ? "utf-16le" : mark === 0xfeff ? "utf-16be" : "utf-8";
  return new TextDecoder(encoding, { fatal }).decode(bytes);
}
