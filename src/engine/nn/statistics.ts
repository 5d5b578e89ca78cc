/** Generators see continuous latents with a mean of 0 and a variance of 1 in each channel. */
import { rescale } from "../ops/elementwise.ts";
import type { Layer, Parameters } from "./layer.ts";

export interface Statistics {
  /** (x − mean) / std, and back. */
  standardise: Layer;
  restore: Layer;
}

export function statisticsBy(
  p: Pick<Parameters, "table">,
  mean: ArrayLike<number>,
  std: ArrayLike<number>,
): Statistics {
  const table = (value: (mean: number, std: number) => number) =>
    p.table(
      Float32Array.from(mean, (own, i) => value(own, std[i] as number)),
      mean.length,
    );
  const gain = table((_, std) => 1 / std);
  const bias = table((mean, std) => -mean / std);
  const spread = table((_, std) => std);
  const centre = table((mean) => mean);
  return { standardise: (x) => rescale(x, gain, bias), restore: (x) => rescale(x, spread, centre) };
}

export const statisticsOf = (p: Parameters, channels: number): Statistics =>
  statisticsBy(p, p.values("mean", channels), p.values("std", channels));

/** diffusers' way to say the same: latents are (z − shift)·scale. */
export const scaledBy = (p: Pick<Parameters, "table">, channels: number, scale: number, shift: number): Statistics =>
  statisticsBy(p, Array(channels).fill(shift), Array(channels).fill(1 / scale));

/** For a network whose pixels are in [0, 1]: `standardise` takes ours there. */
export const unitPixels = (p: Pick<Parameters, "table">): Statistics => scaledBy(p, 3, 0.5, -1);
