import type { OptionSpec } from "../../contract/types.ts";
import { PURPOSE } from "../../wgsl/random.ts";
import type { Rng } from "../ops/distributions.ts";
import type { Merging } from "../ops/merge.ts";
import { uniform } from "./random.ts";

export const MERGING_OPTIONS = {
  merge: {
    type: "number",
    min: 0,
    max: 0.75,
    default: 0,
    label: "Token merging",
    help: "The share of the tokens that is averaged into similar ones for attention.",
  },
  mergeBlocks: {
    type: "integer",
    min: 1,
    max: 128,
    default: 2,
    excludes: { merge: [0] },
    label: "Merging blocks",
    help: "How many of the network's first blocks merge.",
  },
} as const satisfies Record<string, OptionSpec>;

/** For each of the first blocks, one random destination per 2×2 cell. All pictures of a pass share them. */
export function randomMergings(grid: number, share: number, blocks: number, { seed, step }: Rng): Merging[] {
  const cells = grid >> 1;
  return Array.from({ length: share > 0 && cells > 0 ? blocks : 0 }, (_, block) => {
    const destinations = Array.from({ length: cells ** 2 }, (_, cell) => {
      const corner = Math.floor(4 * uniform(seed, block, cell, PURPOSE.merge, step));
      return (2 * Math.floor(cell / cells) + (corner >> 1)) * grid + 2 * (cell % cells) + (corner & 1);
    });
    const order = [...new Set([...destinations, ...Array(grid ** 2).keys()])];
    return { order, destinations: cells ** 2, merged: Math.min(grid ** 2 - cells ** 2, Math.floor(share * grid ** 2)) };
  });
}
