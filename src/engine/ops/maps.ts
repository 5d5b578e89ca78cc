/** Operations on feature maps, [B, H, W, C], beside the convolution. */
import { depthwiseKernel } from "../../wgsl/maps.ts";
import { groupNormKernel, momentsKernel, responseNormKernel } from "../../wgsl/moments.ts";
import type { Tensor } from "../device/device.ts";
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

/** Of each run of `length` pixels, into [lines, C, 2] from a first line on. */
function writeMoments(x: Tensor, length: number, out: Tensor, first = 0): void {
  const params = { count: x.size / length, length, channels: x.dim(-1), start: first * x.dim(-1) };
  x.device.dispatch(momentsKernel(), { x, out }, params, groupsFor(params.count));
}

export type GroupNorm = Omit<Norm, "kind"> & { groups: number };

/** The C scales and C shifts that normalise this map. Whatever reads it next applies them. */
export function groupNormTable(bands: Bands, { gain, bias, epsilon, groups: rows }: GroupNorm): Tensor {
  const { device } = gain;
  const lines = heightOf(bands);
  const channels = bands[0].dim(3);
  expectShapes(gain.size === channels && channels % rows === 0, "A group norm", bands[0].shape, [rows]);
  const moments = device.empty([lines, channels, 2]);
  const table = device.empty([1, 2 * channels]);
  for (const [i, band] of bands.entries()) writeMoments(band, band.dim(2), moments, heightOf(bands.slice(0, i)));
  const { layout, groups } = planRows(device, rows);
  device.dispatch(groupNormKernel(layout), { moments, gain, bias, table }, { rows, lines, channels, epsilon }, groups);
  return table;
}

/** ConvNeXt V2's: each channel grows with its length over the picture, against that of the others. */
export function responseNorm(x: Tensor, gamma: Tensor, beta: Tensor): Tensor {
  const { device } = x;
  const rows = x.dim(0);
  const channels = x.dim(-1);
  expectShapes(gamma.size === channels && beta.size === channels, "A response norm", x.shape, gamma.shape);
  const moments = device.empty([rows, channels, 2]);
  const table = device.empty([rows, 2 * channels]);
  const length = x.size / (rows * channels);
  const { layout, groups } = planRows(device, rows);
  writeMoments(x, length, moments);
  device.dispatch(responseNormKernel(layout), { moments, gamma, beta, table }, { rows, length, channels }, groups);
  return modulate(x, table);
}
