/** Pictures of what a tokenizer did. */
import type { Code } from "../../../index.ts";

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

/** Black where the two agree, through red to white at a mean difference of 96 levels. */
export function errorMap(a: ImageData, b: ImageData): ImageData {
  const map = new ImageData(a.width, a.height);
  const gap = (i: number): number => Math.abs((a.data[i] as number) - (b.data[i] as number));
  for (let i = 0; i < map.data.length; i += 4) {
    const heat = (8 * (gap(i) + gap(i + 1) + gap(i + 2))) / 3;
    map.data.set([heat, heat - 255, heat - 510, 255], i);
  }
  return map;
}
