/** Rectified flow: x_t = (1 − t)·x + t·ε, from noise at t = 1 to data at 0. Its twin is training/flow.py. */
import type { Tensor } from "../../device/device.ts";
import { denoise } from "../../ops/diffusion.ts";
import { range } from "../../ops/indexing.ts";

/** Fixes 0 and 1, and crowds the times between towards the noise (Esser et al., 2024). */
export const shifted = (u: number, shift: number): number => (shift * u) / (1 + (shift - 1) * u);

/** From a schedule over the share of the run that is left, to the time at which each step starts. */
export const timesBy = (steps: number, schedule: (u: number) => number): number[] =>
  range(steps).map((i) => schedule(1 - i / steps));

export const shiftedTimes = (steps: number, shift: number): number[] => timesBy(steps, (u) => shifted(u, shift));

/** Euler's step towards `signal` times the predicted end, in place. The last one arrives at t = 0. */
export function descend(x: Tensor, clean: Tensor, times: number[], step: number, signal = 1): void {
  const kept = (times[step + 1] ?? 0) / (times[step] as number);
  denoise(x, clean, { ofState: kept, ofClean: (1 - kept) * signal, ofNoise: 0 }, { seed: 0, step });
}
