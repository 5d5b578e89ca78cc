/** The tiles that autotuning chose, as they are kept from one visit to the next. */
import { WORKGROUP_TILES, type WorkgroupTile } from "../wgsl/matmul-tiles.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { readCache, writeCache } from "./weights/cache/store.ts";

/** Another browser or driver may compile them otherwise. The number is this list of candidates' version. */
const keyOf = ({ info }: Gpu): string => `tiles:2:${info.adapter}:${navigator.userAgent}`;

/** By their places among the candidates. */
export function tilesAt([small = -1, large = -1]: Iterable<number>): Gpu["tiles"] | undefined {
  const { [small]: first, [large]: second } = WORKGROUP_TILES as WorkgroupTile[];
  return first && second && { small: first, large: second };
}

/** Takes up what this adapter chose before. False if it has yet to choose. */
export async function restoreTiles(gpu: Gpu): Promise<boolean> {
  if (gpu.info.profile !== "hardware") return true;
  const tiles = tilesAt((await readCache(keyOf(gpu))) ?? []);
  if (tiles) gpu.tiles = tiles;
  // A phone's GPU may lack the registers for a large tile, and takes one only after timing it.
  else if (/Android|Mobi/.test(navigator.userAgent)) gpu.tiles = { ...gpu.tiles, large: gpu.tiles.small };
  return !!tiles;
}

export const storeTiles = (gpu: Gpu, places: Uint8Array<ArrayBuffer>): Promise<unknown> =>
  writeCache(keyOf(gpu), places);
