import sharp, { type OverlayOptions, type Sharp } from "sharp";

const SIDE = 128;

function enlarged(bytes: number[]): Buffer {
  const side = Math.sqrt(bytes.length / 4);
  const near = (at: number): number => Math.floor((at * side) / SIDE);
  const source = (i: number): number => 4 * (near(Math.floor(i / 4 / SIDE)) * side + near((i >> 2) % SIDE)) + (i % 4);
  return Buffer.from(Array.from({ length: 4 * SIDE * SIDE }, (_, i) => bytes[source(i)] as number));
}

/** Rows of square pictures, given as RGBA bytes and shown at 128 px. Titles, if there are any, stand in a column of their own. */
export function pictureSheet(rows: [title: string, pictures: number[][]][]): Sharp {
  const margin = rows.some(([title]) => title) ? SIDE : 0;
  const raw = { width: SIDE, height: SIDE, channels: 4 } as const;
  const caption = (title: string): Buffer =>
    Buffer.from(
      `<svg width="${SIDE}" height="${SIDE}"><text x="4" y="68" font-family="sans-serif" font-size="14">${title}</text></svg>`,
    );
  const tiles = rows.flatMap(([title, pictures], y): OverlayOptions[] => [
    { input: caption(title), left: 0, top: y * SIDE },
    ...pictures.map((bytes, x) => ({ input: enlarged(bytes), raw, left: margin + x * SIDE, top: y * SIDE })),
  ]);
  const width = margin + SIDE * Math.max(...rows.map(([, pictures]) => pictures.length));
  return sharp({ create: { width, height: rows.length * SIDE, channels: 3, background: "#fff" } }).composite(tiles);
}
