/** Unmasking residual tokens, whose visible ids are always a position's shallowest. */
import { revealDepthsKernel, slotScoresKernel } from "../../wgsl/depths.ts";
import type { Tensor } from "../device/device.ts";
import type { Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";
import { topK } from "./selection.ts";

export interface Stacks {
  /** [B, T, D] */
  ids: Tensor;
  /** [B, T]: how many of each position's ids are masked. */
  hidden: Tensor;
  /** [B, T]: the mask while any are, and then 0. */
  open: Tensor;
  mask: number;
}

/** [B, T·D]. With a weight of 0, the best slots are a uniform choice among the hidden ones. */
export function slotScores({ ids, hidden }: Stacks, density: Tensor, weight: number, rng: Rng): Tensor {
  const out = ids.device.empty([ids.dim(0), ids.size / ids.dim(0)]);
  const params = { count: ids.size, positions: ids.dim(1), depth: ids.dim(2), weight, ...rng };
  ids.device.dispatch(slotScoresKernel(), { density, hidden, out }, params, groupsFor(ids.size));
  return out;
}

/** Takes, in place, so many of each picture's proposed ids. The scores say at which positions. */
export function revealDepths({ mask, ...stacks }: Stacks, proposal: Tensor, scores: Tensor, taken: number): void {
  const { ids, hidden } = stacks;
  const { ranks } = topK(scores, taken);
  const params = { count: hidden.size, depth: ids.dim(2), taken, mask };
  ids.device.dispatch(revealDepthsKernel(), { ranks, proposal, ...stacks }, params, groupsFor(hidden.size));
}
