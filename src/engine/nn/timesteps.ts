/** How a network learns the time of a diffusion. */
import type { Device, Tensor } from "../device/device.ts";
import { range } from "../ops/indexing.ts";
import { linear } from "../ops/matmul.ts";
import type { Parameters } from "./layer.ts";
import { gatedAt, type Modulate, type Modulation } from "./transformer.ts";

export const TIME_FEATURES = 16;

/** [times, TIME_FEATURES]: the first terms of a cosine series in each t, which is from 0 to 1. */
export const timeFeatures = (device: Device, ...times: number[]): Tensor =>
  device.upload(Float32Array.from(times.flatMap((t) => range(TIME_FEATURES).map((k) => Math.cos(Math.PI * t * k)))), [
    times.length,
    TIME_FEATURES,
  ]);

/** Cosines and then sines of t, at frequencies from 1 down towards 1/10,000. diffusers calls `shift` downscale_freq_shift. */
export function timestepEmbedding(t: number, width: number, shift = 0): number[] {
  const angles = range(width / 2).map((i) => t * 1e4 ** (-i / (width / 2 - shift)));
  return [...angles.map(Math.cos), ...angles.map(Math.sin)];
}

/** The AdaLN of a whole run, by step. */
export interface Timetable {
  branch(step: number, branch: number): Modulation;
  blocks(step: number): Modulate;
}

/** A scale, a shift and a gate for each of so many branches. One product computes them for all of a run's times. */
export function timeModulation(p: Parameters, width: number, branches: number) {
  const project = p.linear("time", TIME_FEATURES, 3 * branches * width);
  return (device: Device, times: number[]): Timetable => {
    const rows = linear(timeFeatures(device, ...times), project);
    const branch = (step: number, i: number): Modulation =>
      gatedAt(rows.view(1, rows.size), 3 * (step * branches + i) * width, width);
    return { branch, blocks: (step) => (block) => [branch(step, 2 * block), branch(step, 2 * block + 1)] };
  };
}
