/** What a diffusion pipeline asks of a scheduler, and what those over discrete timesteps share. Names are diffusers'. */
import type { Tensor } from "../../device/device.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";

/** The next draw of standard normal values, in the sample's shape. */
export type Noise = () => Tensor;

/** One run's. Steps count from 0. */
export interface Scheduler {
  /** What the network is told at each step. */
  timesteps: number[];
  /** The clean sample that a network's output implies: diffusers' pred_original_sample, before any clipping. */
  predictOriginal(sample: Tensor, modelOutput: Tensor, step: number): Tensor;
  /** Moves the sample to the next timestep and clips `original`, both in place. It draws noise exactly when diffusers does. */
  step(sample: Tensor, original: Tensor, step: number, noise: Noise): void;
}

/** Every scheduler reads the same configuration, and passes over what is another's, as with diffusers' from_config. */
export interface SchedulerConfig {
  num_train_timesteps: number;
  beta_start: number;
  beta_end: number;
  beta_schedule: "linear" | "scaled_linear" | "squaredcos_cap_v2" | "sigmoid";
  timestep_spacing: "leading" | "trailing" | "linspace";
  steps_offset: number;
  prediction_type: "epsilon" | "v_prediction" | "sample";
  clip_sample: boolean;
  clip_sample_range: number;
  set_alpha_to_one: boolean;
  variance_type: "fixed_small" | "fixed_small_log" | "fixed_large";
}

/** What the caller of `generate` chooses. */
export interface SchedulerOptions {
  steps: number;
  eta: number;
}

/** ᾱ at each training timestep. */
export function alphasCumprodOf(config: SchedulerConfig): number[] {
  const { num_train_timesteps: T, beta_start: first, beta_end: last } = config;
  const between = (a: number, b: number, t: number): number => a + ((b - a) * t) / Math.max(1, T - 1);
  const cosine = (t: number): number => Math.cos((((t / T + 0.008) / 1.008) * Math.PI) / 2) ** 2;
  const beta = {
    linear: (t: number) => between(first, last, t),
    scaled_linear: (t: number) => between(Math.sqrt(first), Math.sqrt(last), t) ** 2,
    squaredcos_cap_v2: (t: number) => Math.min(1 - cosine(t + 1) / cosine(t), 0.999),
    sigmoid: (t: number) => first + (last - first) / (1 + Math.exp(-between(-6, 6, t))),
  }[config.beta_schedule];
  let share = 1;
  return range(T).map((t) => {
    share *= 1 - beta(t);
    return share;
  });
}

/** As NumPy rounds: halves go to the even neighbour. */
const round = (value: number): number => (value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

export function timestepsOf(config: SchedulerConfig, steps: number): number[] {
  const { num_train_timesteps: T, steps_offset } = config;
  // As NumPy's arange has it. Its last bits decide which way a half is rounded.
  const increment = T - T / steps - T;
  const at = {
    leading: (i: number) => (steps - 1 - i) * Math.floor(T / steps) + steps_offset,
    trailing: (i: number) => round(T + i * increment) - 1,
    linspace: (i: number) => round((steps - 1 - i) * ((T - 1) / Math.max(1, steps - 1))),
  }[config.timestep_spacing];
  return range(steps).map((i) => Math.min(at(i), T - 1));
}

/** `predictOriginal`, for a sample that is √ᾱ·original + √(1 − ᾱ)·ε. */
export function originalOf(config: SchedulerConfig, alphaProd: number, sample: Tensor, modelOutput: Tensor): Tensor {
  const signal = Math.sqrt(alphaProd);
  const noise = Math.sqrt(1 - alphaProd);
  const weights = { epsilon: [1 / signal, -noise / signal], v_prediction: [signal, -noise], sample: [0, 1] } as const;
  const [ofSample, ofOutput] = weights[config.prediction_type];
  return weightedSum(ofSample, sample, ofOutput, modelOutput);
}
