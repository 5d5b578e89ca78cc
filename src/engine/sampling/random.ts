/** The keys of src/wgsl/random.ts, for the few choices that are made before any GPU work. */
import type { PURPOSE } from "../../wgsl/random.ts";

function scramble(value: number): number {
  let h = (value + 0x9e3779b9) >>> 0;
  h = Math.imul(h ^ (h >>> 16), 0x7feb352d);
  h = Math.imul(h ^ (h >>> 15), 0x846ca68b);
  return (h ^ (h >>> 16)) >>> 0;
}

type Purpose = (typeof PURPOSE)[keyof typeof PURPOSE];

export const anySeed = (): number => Math.floor(Math.random() * 2 ** 32);

/** In [0, 1). */
export const uniform = (seed: number, image: number, position: number, purpose: Purpose, step = 0): number =>
  [seed, image, step, position, purpose].reduce((hash, part) => scramble(hash ^ part), 0) / 2 ** 32;

/** The positions in a random order. */
export const shuffled = (positions: number[], seed: number, image: number, purpose: Purpose, step = 0): number[] =>
  positions
    .map((position) => ({ position, key: uniform(seed, image, position, purpose, step) }))
    .sort((a, b) => a.key - b.key)
    .map(({ position }) => position);
