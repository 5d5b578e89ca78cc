/** Pictures of what a tokenizer did. */
import type { Code } from "../../../../index.ts";

export const WHITE_HOT = 96;
const SHOWN_VALUES = 3;

/** One pixel per token, in a colour that stands for its first id or, if it is continuous, for its first three values. */
export function tokenMap({ tokens, columns, rows, channels, depth = 1 }: Code): ImageData {
  const colour = (i: number): number[] =>
    channels
      ? [0, 1, 2].map((channel) => 128 + 127 * Math.tanh((tokens[i * channels + (channel % channels)] as number) / 2))
      : [24, 16, 8].map(
          (shift) => 48 + 0.75 * ((Math.imul((tokens[i * depth] as number) + 1, 0x9e3779b1) >>> shift) & 255),
        );
  const pixels = Array.from({ length: columns * rows }, (_, i) => [...colour(i), 255]);
  return new ImageData(Uint8ClampedArray.from(pixels.flat()), columns);
}

/** What one position holds, in words. */
export function tokenAt({ tokens, channels, depth = 1 }: Code, position: number): string {
  const count = channels ?? depth;
  const values = [...tokens.slice(position * count, (position + 1) * count)];
  if (!channels) return `${count > 1 ? "ids" : "id"} ${values.join(", ")}`;
  const shown = values.slice(0, SHOWN_VALUES).map((value) => value.toFixed(2));
  return `${shown.join(", ")}${count > SHOWN_VALUES ? ` and ${count - SHOWN_VALUES} more` : ""}`;
}

/** Black where the two agree, through red and yellow to white at a mean difference of `WHITE_HOT` levels. */
export function errorMap(a: ImageData, b: ImageData): ImageData {
  const map = new ImageData(a.width, a.height);
  const gap = (i: number): number => Math.abs((a.data[i] as number) - (b.data[i] as number));
  for (let i = 0; i < map.data.length; i += 4) {
    const heat = (255 * (gap(i) + gap(i + 1) + gap(i + 2))) / WHITE_HOT;
    map.data.set([heat, heat - 255, heat - 510, 255], i);
  }
  return map;
}
