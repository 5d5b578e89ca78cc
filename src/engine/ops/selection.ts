/** Choosing the tokens that a cached pass recomputes. Nothing here is read back. */
import { importanceKernel, overHeadsKernel, receivedKernel, rejoinKernel, topKernel } from "../../wgsl/selection.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Columns, rowsPerEntry } from "./columns.ts";
import { groupsFor } from "./elementwise.ts";
import { planRows } from "./rows.ts";

export interface Watch {
  /** [B, keys] receives the attention that each key gets over all heads, scaled to length 1. */
  into: Tensor;
  /** [B or a divisor of it, n]: the queries that count. By default, all. */
  queries?: Tensor;
}

/** For an attention in which every query saw every row of k, and which wrote `totals` [B, heads, queries]. */
export function received(q: Columns, k: Columns, totals: Tensor, headWidth: number, watch: Watch): void {
  const { device } = totals;
  const { into, queries: ids } = watch;
  const batch = totals.dim(0);
  const heads = totals.dim(1);
  const queries = totals.dim(2);
  const keys = k.of.dim(1);
  expectShapes(into.size === batch * keys && q.of.dim(1) === queries, "Watching attention", into.shape, k.of.shape);
  const aligned = [q, k].every(({ of, offset }) => (offset | of.dim(2) | headWidth) % 4 === 0);
  const byHead = device.empty([batch, heads, keys]);
  const count = batch * heads * Math.ceil(keys / 4);
  device.dispatch(
    receivedKernel(headWidth, aligned, ids !== undefined),
    { q: q.of, k: k.of, totals, ids, out: byHead },
    {
      count,
      heads,
      queries,
      keys,
      summed: ids?.dim(1) ?? queries,
      lists: ids?.dim(0) ?? 1,
      q_offset: q.offset,
      q_stride: q.of.dim(2),
      k_offset: k.offset,
      k_stride: k.of.dim(2),
      scale: headWidth ** -0.5,
    },
    groupsFor(count),
  );
  const { layout, groups } = planRows(device, batch);
  device.dispatch(overHeadsKernel(layout), { x: byHead, out: into }, { rows: batch, heads, keys }, groups);
}

/** What a block calls after its attention. The block thus needs none of this file's kernels. */
export type Watcher = (q: Columns, k: Columns, totals: Tensor, headWidth: number) => void;

export const watching =
  (watch: Watch): Watcher =>
  (...attention) =>
    received(...attention, watch);

export interface ImportanceWeights {
  /** Per step since a token was computed. */
  ageWeight: number;
  /** The best token of each square of this side has its score multiplied by 1 + boost. */
  tile: number;
  boost: number;
}

/** Scores [B, T] for a square grid, from the attention received and the steps at which tokens were last `computed`. */
export function importance(attention: Tensor, computed: Tensor, step: number, weights: ImportanceWeights): Tensor {
  const out = attention.device.empty(attention.shape);
  const side = Math.sqrt(attention.dim(1));
  expectShapes(Number.isInteger(side) && computed.size === out.size, "Importance", attention.shape, computed.shape);
  const params = { count: out.size, side, step, ...weights };
  out.device.dispatch(importanceKernel(), { attention, computed, out }, params, groupsFor(out.size));
  return out;
}

export interface Selection {
  /** [B, n]: the chosen tokens, best first. */
  places: Tensor;
  /** [B, T]: each token's index among those, or n and more if it is not chosen. */
  ranks: Tensor;
}

/** The `taken` best of scores [B, T]. `forced` [B or a divisor of it, f] lists distinct tokens that come first. */
export function topK(scores: Tensor, taken: number, forced?: Tensor): Selection {
  const { device } = scores;
  const positions = scores.dim(1);
  const musts = forced?.dim(1) ?? 0;
  expectShapes(musts <= taken && taken <= positions, "A selection", scores.shape, [musts, taken]);
  const places = device.empty([scores.dim(0), taken]);
  const ranks = device.empty(scores.shape);
  const params = { count: scores.size, positions, taken, musts, lists: forced?.dim(0) ?? 1 };
  device.dispatch(topKernel(musts > 0), { scores, forced, ranks, places }, params, groupsFor(scores.size));
  return { places, ranks };
}

/** A branch's outputs [B, T, C] from earlier steps, and the step [B, T] at which each was computed. */
export interface CachedBranch {
  outputs: Tensor;
  computed: Tensor;
}

/** This step's outputs [B, n, C]. Without `ranks`, they are those of all tokens, in order. */
export interface FreshBranch {
  outputs: Tensor;
  ranks?: Tensor;
}

/** Puts any fresh outputs among the cached ones, and returns x + (1 + gate)·cached. */
export function rejoin(
  x: Tensor,
  cached: CachedBranch,
  fresh: FreshBranch | undefined,
  step: number,
  gate?: Columns,
): Tensor {
  const out = x.device.empty(x.shape);
  const width = x.dim(2);
  const outputs = fresh?.outputs ?? x;
  const ranks = fresh?.ranks;
  const stride = gate?.of.dim(-1) ?? 0;
  const offset = gate?.offset ?? 0;
  const fits = cached.outputs.size === x.size && outputs.dim(2) === width && (!!ranks || outputs.size === x.size);
  expectShapes(fits && (width | stride | offset) % 4 === 0, "Reusing a branch", x.shape, outputs.shape);
  const rows = x.size / width;
  const { layout, groups } = planRows(x.device, rows);
  x.device.dispatch(
    rejoinKernel(layout, !!fresh, !!ranks, !!gate),
    {
      x,
      fresh: fresh?.outputs,
      ranks,
      gate: gate?.of,
      cached: cached.outputs,
      computed: cached.computed,
      out,
    },
    {
      rows,
      quads: width / 4,
      positions: x.dim(1),
      step,
      taken: fresh ? outputs.dim(1) : 0,
      gate_rows: gate ? rowsPerEntry(gate, width, x) : 1,
      gate_stride: stride / 4,
      gate_offset: offset / 4,
    },
    groups,
  );
  return out;
}
