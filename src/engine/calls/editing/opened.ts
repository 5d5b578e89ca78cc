/** Which positions an edit redraws. */
import { PURPOSE } from "../../../wgsl/random.ts";
import { range } from "../../ops/indexing.ts";
import { shuffled } from "../../sampling/random.ts";
import type { CommonPlan, Edit } from "../plan.ts";
import { touchedTokens } from "./inpaint.ts";

/**
 * Per picture, a share of those `positions` that any paint touches, on a grid of so many columns. All have as many.
 * Paint is never for nothing: it counts by itself if it misses them all, and the least share of it is one position.
 */
export function openedPositions(
  { count, seed }: CommonPlan,
  { original, painted, variation }: Pick<Edit, "original" | "painted" | "variation">,
  positions: number[],
  columns: number,
): Set<number>[] {
  const touched = painted && touchedTokens(painted, columns, original.width);
  const shared = positions.filter((position) => touched?.has(position) ?? true);
  const candidates = shared.length ? shared : [...(touched ?? [])];
  const least = touched?.size && variation ? 1 : 0;
  const open = Math.max(least, Math.round(variation * candidates.length));
  return range(count).map((image) => {
    const chosen = open < candidates.length ? shuffled(candidates, seed, image, PURPOSE.variation) : candidates;
    return new Set(chosen.slice(0, open));
  });
}
