/** What a file is, by its first bytes, whatever its name says. */

/** JPEG's size comes after its metadata, which can hold whole previews. */
const HEAD_BYTES = 2 ** 21;

const KINDS: [RegExp, string][] = [
  [/^.PNG/s, "PNG"],
  [/^\xff\xd8\xff/, "JPEG"],
  [/^GIF8/, "GIF"],
  [/^BM.{4}\0{4}/s, "BMP"],
  [/^RIFF.{4}WEBP/s, "WebP"],
  [/^.{4}ftyp(.{4}){0,8}avi[fs]/s, "AVIF"],
  [/^.{4}ftyp(hei[cxms]|hev[cx]|m[is]f1)/s, "HEIC"],
  [/^(.{4}ftyp|.E\xdf\xa3)/s, "video"],
  [/^(II\*\0|MM\0\*)/, "TIFF or camera raw"],
  [/^(\xff\n|.{4}JXL )/s, "JPEG XL"],
  [/^8BPS/, "Photoshop"],
  [/^%PDF/, "PDF"],
  [/^PK[^ -~]{2}/, "ZIP"],
];

export interface Sniffed {
  kind?: string;
  /** As stored, for the formats whose header can ask for more pixels than any browser would refuse. */
  size?: [width: number, height: number];
}

function jpegSize(view: DataView): Sniffed["size"] {
  for (let at = 2; view.getUint8(at) === 0xff; at += 2 + view.getUint16(at + 2)) {
    const marker = view.getUint8(at + 1);
    if (marker >= 0xc0 && marker <= 0xc3) return [view.getUint16(at + 7), view.getUint16(at + 5)];
  }
  return undefined;
}

const SIZES: Record<string, (view: DataView) => Sniffed["size"]> = {
  PNG: (view) => [view.getUint32(16), view.getUint32(20)],
  GIF: (view) => [view.getUint16(6, true), view.getUint16(8, true)],
  BMP: (view) =>
    view.getUint32(14, true) < 40 ? undefined : [view.getInt32(18, true), Math.abs(view.getInt32(22, true))],
  JPEG: jpegSize,
};

export async function sniff(file: Blob): Promise<Sniffed> {
  const head = await file.slice(0, HEAD_BYTES).arrayBuffer();
  const start = String.fromCharCode(...new Uint8Array(head.slice(0, 4096)));
  // Without the zeros and the byte-order mark of UTF-16 or UTF-8.
  const markup = start.replaceAll("\0", "").match(/^[\s\xef\xbb\xbf\xfe\xff]*<.*/s)?.[0];
  if (markup) return { kind: /<html[\s>]/i.test(markup) ? "HTML" : /<(svg|\?xml|!)/.test(markup) ? "SVG" : undefined };
  const [, kind] = KINDS.find(([signature]) => signature.test(start)) ?? [];
  try {
    return { kind, size: SIZES[kind ?? ""]?.(new DataView(head)) };
  } catch {
    return { kind }; // It ends too soon, as the decoder will find.
  }
}
