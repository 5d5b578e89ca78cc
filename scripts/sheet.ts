import sharp, { type OverlayOptions, type Sharp } from "sharp";

/** A square of RGBA bytes at another side. Each pixel is the mean of those that it covers, or the one that covers it. */
function resized(bytes: number[], side: number): Buffer {
  const own = Math.sqrt(bytes.length / 4);
  const span = Math.ceil(own / side);
  const first = (at: number): number => Math.floor((at * own) / side);
  const byteAt = (i: number): number => {
    const top = first(Math.floor(i / 4 / side));
    const left = first((i >> 2) % side);
    let sum = 0;
    for (let y = top; y < top + span; y++)
      for (let x = left; x < left + span; x++) sum += bytes[4 * (y * own + x) + (i % 4)] as number;
    return Math.round(sum / span ** 2);
  };
  return Buffer.from(Array.from({ length: 4 * side * side }, (_, i) => byteAt(i)));
}

/** Rows of square pictures, given as RGBA bytes. Titles, if there are any, stand in a column of their own. */
export function pictureSheet(rows: [title: string, pictures: number[][]][], side = 128): Sharp {
  const margin = rows.some(([title]) => title) ? side : 0;
  const raw = { width: side, height: side, channels: 4 } as const;
  const caption = (title: string): Buffer =>
    Buffer.from(
      `<svg width="${side}" height="${side}"><text x="4" y="${side / 2 + 4}" font-family="sans-serif" font-size="14">${title}</text></svg>`,
    );
  const tiles = rows.flatMap(([title, pictures], y): OverlayOptions[] => [
    { input: caption(title), left: 0, top: y * side },
    ...pictures.map((bytes, x) => ({ input: resized(bytes, side), raw, left: margin + x * side, top: y * side })),
  ]);
  const width = margin + side * Math.max(...rows.map(([, pictures]) => pictures.length));
  return sharp({ create: { width, height: rows.length * side, channels: 3, background: "#fff" } }).composite(tiles);
}
