import sharp, { type OverlayOptions, type Sharp } from "sharp";

const SIDE = 128;

/** Rows of 128 px pictures, given as RGBA bytes. Titles, if there are any, stand in a column of their own. */
export function pictureSheet(rows: [title: string, pictures: number[][]][]): Sharp {
  const margin = rows.some(([title]) => title) ? SIDE : 0;
  const raw = { width: SIDE, height: SIDE, channels: 4 } as const;
  const caption = (title: string): Buffer =>
    Buffer.from(
      `<svg width="${SIDE}" height="${SIDE}"><text x="4" y="68" font-family="sans-serif" font-size="14">${title}</text></svg>`,
    );
  const tiles = rows.flatMap(([title, pictures], y): OverlayOptions[] => [
    { input: caption(title), left: 0, top: y * SIDE },
    ...pictures.map((bytes, x) => ({ input: Buffer.from(bytes), raw, left: margin + x * SIDE, top: y * SIDE })),
  ]);
  const width = margin + SIDE * Math.max(...rows.map(([, pictures]) => pictures.length));
  return sharp({ create: { width, height: rows.length * SIDE, channels: 3, background: "#fff" } }).composite(tiles);
}
