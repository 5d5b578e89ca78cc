/** Operations on feature maps, [B, H, W, C], beside the convolution. */
import type { Activation } from "../../wgsl/activations.ts";
import { applyTableKernel, depthwiseKernel } from "../../wgsl/maps.ts";
import { groupNormKernel, MOMENTS_WORDS, momentsKernel, responseNormKernel } from "../../wgsl/moments.ts";
import type { Device, Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Bands, heightOf } from "./bands.ts";
import { groupsFor, modulate } from "./elementwise.ts";
import type { Norm } from "./norm.ts";
import { planRows } from "./rows.ts";

/** 3×3, by weights [C, 9]. */
export function depthwise(x: Tensor, w: Tensor, bias: Tensor): Tensor {
  const out = x.device.empty(x.shape);
  const channels = x.dim(3);
  expectShapes(w.size === 9 * channels && bias.size === channels, "A depthwise convolution", x.shape, w.shape);
  const params = { count: x.size, height: x.dim(1), width: x.dim(2), channels };
  x.device.dispatch(depthwiseKernel(), { x, w, bias, out }, params, groupsFor(x.size));
  return out;
}

/** Enough to keep a GPU's memory busy. More would leave the norm that follows more moments to add up. */
const MOMENTS_THREADS = 2 ** 15;
/** In pixels. A shorter run would write too much beside what it reads, and a longer one would round too much. */
const SHORTEST_RUN = 32;
const LONGEST_RUN = 512;

/** The batch has no say, so that a picture is the same in any. A software adapter has few threads to fill. */
function runLength({ info }: Device, pixels: number, quads: number): number {
  const filling = info.profile === "hardware" ? Math.ceil((pixels * quads) / MOMENTS_THREADS) : LONGEST_RUN;
  return Math.min(LONGEST_RUN, Math.max(SHORTEST_RUN, filling));
}

/** From the parts [B, ..., C] of each picture to the [B, C, runs] moments of runs of its pixels. */
function momentsOf(parts: Bands): Tensor {
  const { device } = parts[0];
  const B = parts[0].dim(0);
  const channels = parts[0].dim(-1);
  const quads = Math.ceil(channels / 4);
  const pixelsIn = (part: Tensor): number => part.size / (B * channels);
  const length = runLength(device, pixelsIn(parts[0]), quads);
  const runsIn = (part: Tensor): number => Math.ceil(pixelsIn(part) / length);
  const all_runs = parts.reduce((sum, part) => sum + runsIn(part), 0);
  const out = device.empty([B, channels, all_runs, MOMENTS_WORDS]);
  let first_run = 0;
  for (const x of parts) {
    const runs = runsIn(x);
    const params = { count: B * runs * quads, pixels: pixelsIn(x), channels, length, runs, first_run, all_runs };
    device.dispatch(momentsKernel(channels % 4 === 0), { x, out }, params, groupsFor(params.count));
    first_run += runs;
  }
  return out;
}

export type GroupNorm = Omit<Norm, "kind"> & { groups: number };

/** The C scales and C shifts that normalise this map. Whatever reads it next applies them. */
export function groupNormTable(bands: Bands, { gain, bias, epsilon, groups: rows }: GroupNorm): Tensor {
  const { device } = gain;
  const channels = bands[0].dim(3);
  expectShapes(gain.size === channels && channels % rows === 0, "A group norm", bands[0].shape, [rows]);
  const { layout, groups } = planRows(device, rows);
  return device.scope(() => {
    const moments = momentsOf(bands);
    const table = device.empty([1, 2 * channels]);
    const params = { rows, runs: moments.dim(2), pixels: heightOf(bands) * bands[0].dim(2), channels, epsilon };
    device.dispatch(groupNormKernel(layout), { moments, gain, bias, table }, params, groups);
    return table;
  });
}

/** What a product does as it reads x, if it is given this `table` and this activation `before`. */
export function applyTable(x: Tensor, table: Tensor, activation: Activation = "none"): Tensor {
  const channels = x.dim(-1);
  expectShapes(table.size === 2 * channels, "A norm's table", x.shape, table.shape);
  const out = x.device.empty(x.shape);
  const params = { count: (x.size / channels) * Math.ceil(channels / 4), channels };
  x.device.dispatch(
    applyTableKernel(channels % 4 === 0, activation),
    { x, table, out },
    params,
    groupsFor(params.count),
  );
  return out;
}

/** ConvNeXt V2's: each channel grows with its length over the picture, against that of the others. */
export function responseNorm(x: Tensor, gamma: Tensor, beta: Tensor): Tensor {
  const { device } = x;
  const rows = x.dim(0);
  const channels = x.dim(-1);
  expectShapes(gamma.size === channels && beta.size === channels, "A response norm", x.shape, gamma.shape);
  const moments = momentsOf([x]);
  const table = device.empty([rows, 2 * channels]);
  const { layout, groups } = planRows(device, rows);
  const params = { rows, runs: moments.dim(2), channels };
  device.dispatch(responseNormKernel(layout), { moments, gamma, beta, table }, params, groups);
  return modulate(x, table);
}
