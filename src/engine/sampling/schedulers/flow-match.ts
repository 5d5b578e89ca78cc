/** Rectified flow: x_t = (1 − t)·x + t·ε, from noise at t = 1 to data at 0. Its twin is training/sampling/flow.py. */
import type { Tensor } from "../../device/device.ts";
import { denoise } from "../../ops/diffusion.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import type { Scheduler } from "./scheduler.ts";

/** Fixes 0 and 1, and crowds the times between towards the noise (Esser et al., 2024). */
export const shifted = (u: number, shift: number): number => (shift * u) / (1 + (shift - 1) * u);

/** From a schedule over the share of the run that is left, to the time at which each step starts. */
export const timestepsBy = (steps: number, schedule: (u: number) => number): number[] =>
  range(steps).map((i) => schedule(1 - i / steps));

export const shiftedTimesteps = (steps: number, shift: number): number[] =>
  timestepsBy(steps, (u) => shifted(u, shift));

/** Euler's step towards `signal` times the predicted end, in place. The last one arrives at t = 0. */
export function eulerStep(
  x: Tensor,
  clean: Tensor,
  timesteps: number[],
  step: number,
  signal = 1,
  guidance?: number,
): void {
  const kept = (timesteps[step + 1] ?? 0) / (timesteps[step] as number);
  denoise(x, clean, { ofState: kept, ofClean: (1 - kept) * signal, ofNoise: 0, guidance }, { seed: 0, step });
}

/** diffusers' FlowMatchEulerDiscreteScheduler. The network predicts ε − x, and is told the time times `scale`. */
export function flowMatchScheduler(steps: number, shift: number, scale: number): Scheduler {
  const sigmas = shiftedTimesteps(steps, shift);
  const sigmaAt = (step: number): number => sigmas[step] as number;
  return {
    timesteps: sigmas.map((sigma) => Math.fround(scale * sigma)),
    initNoiseSigma: 1,
    historyLength: 0,
    scaleModelInput: (sample) => sample,
    addNoise: (original, noise, step) => weightedSum(1 - sigmaAt(step), original, sigmaAt(step), noise),
    predictOriginal: (sample, velocity, step) => weightedSum(1, sample, -sigmaAt(step), velocity),
    step: (sample, original, step) => eulerStep(sample, original, sigmas, step),
  };
}
