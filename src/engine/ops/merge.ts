/** Token merging: like tokens are averaged before a layer, and share its output afterwards. */
import { matchKernel, mergeKernel, slotsKernel, unmergeKernel } from "../../wgsl/merge.ts";
import type { Tensor } from "../device/device.ts";
import { groupsFor } from "./elementwise.ts";
import { planRows } from "./rows.ts";

export interface Merging {
  /** Every position: the destinations, and then the sources. */
  order: number[];
  destinations: number;
  /** How many sources join a destination. */
  merged: number;
}

export interface Slots {
  /** [B, T]: each token's place in the shorter sequence. */
  slots: Tensor;
  length: number;
}

/** Pairs the tokens of x [B, T, C] by their cosines. */
export function assignSlots(x: Tensor, { order: listed, destinations, merged }: Merging): Slots {
  const { device } = x;
  const batch = x.dim(0);
  const positions = x.dim(1);
  const width = x.dim(2);
  const rows = batch * (positions - destinations);
  const order = device.upload(Uint32Array.from(listed), [positions]);
  const matches = { order, partner: device.empty([rows]), likeness: device.empty([rows]) };
  const { layout, groups } = planRows(device, rows);
  device.dispatch(matchKernel(layout), { x, ...matches }, { rows, positions, destinations, width }, groups);
  const slots = device.empty([batch, positions]);
  const params = { count: slots.size, positions, destinations, merged };
  device.dispatch(slotsKernel(), { ...matches, slots }, params, groupsFor(slots.size));
  return { slots, length: positions - merged };
}

/** [B, T, C], or [T, C] for all sequences alike, to [B, length, C]. */
export function merge(x: Tensor, { slots, length }: Slots): Tensor {
  const positions = slots.dim(1);
  const width = x.dim(-1);
  const out = x.device.empty([slots.dim(0), length, width]);
  const params = { count: out.size, positions, length, width, batched: Number(x.dim(-3) > 1) };
  x.device.dispatch(mergeKernel(), { x, slots, out }, params, groupsFor(out.size));
  return out;
}

/** [B, length, C] back to [B, T, C], added to `residual`. */
export function unmerge(x: Tensor, { slots, length }: Slots, residual: Tensor): Tensor {
  const out = x.device.empty(residual.shape);
  const params = { count: out.size, positions: slots.dim(1), length, width: x.dim(-1) };
  x.device.dispatch(unmergeKernel(), { x, slots, residual, out }, params, groupsFor(out.size));
  return out;
}
