/** What a diffusion pipeline asks of a scheduler, and what those over discrete timesteps share. Names are diffusers'. */
import { invalid } from "../../../contract/options.ts";
import type { Tensor } from "../../device/device.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";

/** The next draw of standard normal values, in the sample's shape. */
export type Noise = () => Tensor;

/** One run's. Its steps count from 0, and each is one call of the network. Making one takes no device. */
export interface Scheduler {
  /** What the network is told at each step. */
  timesteps: number[];
  /** The standard deviation of a sample that starts from noise alone. */
  initNoiseSigma: number;
  /** How many tensors of the sample's shape `step` needs, to carry values from one step to the next. */
  historyLength: number;
  /** What the network is given. It may be the sample itself. */
  scaleModelInput(sample: Tensor, step: number): Tensor;
  /** A new tensor, as noisy as the sample is when this step begins. */
  addNoise(original: Tensor, noise: Tensor, step: number): Tensor;
  /** The clean sample that a network's output implies: diffusers' pred_original_sample, before any clipping. */
  predictOriginal(sample: Tensor, modelOutput: Tensor, step: number): Tensor;
  /** Moves the sample to the next timestep and clips `original`, both in place. It draws noise exactly when diffusers does. */
  step(sample: Tensor, original: Tensor, step: number, noise: Noise, history: Tensor[]): void;
}

/** The settings that every scheduler reads. */
export interface SchedulerConfig {
  num_train_timesteps: number;
  beta_start: number;
  beta_end: number;
  beta_schedule: "linear" | "scaled_linear" | "squaredcos_cap_v2" | "sigmoid";
  timestep_spacing: "leading" | "trailing" | "linspace";
  steps_offset: number;
  prediction_type: "epsilon" | "v_prediction" | "sample";
  rescale_betas_zero_snr?: boolean;
}

export interface ClippingConfig extends SchedulerConfig {
  clip_sample: boolean;
  clip_sample_range: number;
}

/** What the caller of `generate` chooses. */
export interface SchedulerOptions {
  steps: number;
  eta: number;
  karras: boolean;
  /** The share of the steps that is run: the last ones. */
  strength: number;
  /** Has lcm run all its steps, over that share of its timesteps. */
  respaced: boolean;
}

/** How many of the schedule's first timesteps `strength` drops: t_start in the pipelines' get_timesteps. */
export function beginIndexOf({ steps, strength }: SchedulerOptions): number {
  const taken = Math.floor(steps * strength);
  if (taken > 0) return steps - taken;
  throw invalid(`strength ${strength} leaves no step of ${steps}. Raise either, until steps × strength is at least 1.`);
}

/** Shifts and scales √ᾱ so that the last timestep is pure noise (Lin et al., 2024, algorithm 1). */
function withZeroTerminalSnr(alphasCumprod: number[]): number[] {
  const signals = alphasCumprod.map(Math.sqrt);
  const first = signals[0] as number;
  const last = signals.at(-1) as number;
  return signals.map((signal) => (((signal - last) * first) / (first - last)) ** 2);
}

/** ᾱ at each training timestep. `rounded` is applied to each value that diffusers stores. */
export function alphasCumprodOf(config: SchedulerConfig, rounded = (value: number) => value): number[] {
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
  const alphasCumprod = range(T).map((t) => {
    share *= rounded(1 - rounded(beta(t)));
    return rounded(share);
  });
  return config.rescale_betas_zero_snr ? withZeroTerminalSnr(alphasCumprod) : alphasCumprod;
}

/** As NumPy rounds: halves go to the even neighbour. */
export const round = (value: number): number => (value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

/** So many timesteps in descending order. Those of `linspace` are not whole. */
export function spacedTimesteps(config: SchedulerConfig, steps: number): number[] {
  const { num_train_timesteps: T, steps_offset } = config;
  // As NumPy's arange has them. The last bits decide which way a half is rounded, and whether there is one more, at −1.
  const increment = T - T / steps - T;
  const length = config.timestep_spacing === "trailing" ? Math.ceil(T / (T / steps)) : steps;
  const at = {
    leading: (i: number) => (steps - 1 - i) * Math.max(1, Math.floor(T / steps)) + steps_offset,
    trailing: (i: number) => round(T + i * increment) - 1,
    linspace: (i: number) => (steps - 1 - i) * ((T - 1) / Math.max(1, steps - 1)),
  }[config.timestep_spacing];
  return range(length).map(at);
}

/** The same, for a scheduler that looks ᾱ up by them: each is one of the training timesteps. */
export const timestepsOf = (config: SchedulerConfig, steps: number): number[] =>
  spacedTimesteps(config, steps)
    .slice(0, steps)
    .map((timestep) => Math.min(round(timestep), config.num_train_timesteps - 1));

/** The original as a weighted sum, for a sample that is √ᾱ·original + √(1 − ᾱ)·ε. */
export function originalWeights(config: SchedulerConfig, alphaProd: number): [ofSample: number, ofOutput: number] {
  const signal = Math.sqrt(alphaProd);
  const noise = Math.sqrt(1 - alphaProd);
  if (config.prediction_type === "epsilon") return [1 / signal, -noise / signal];
  return config.prediction_type === "v_prediction" ? [signal, -noise] : [0, 1];
}

/** All but the timesteps and the step, for a scheduler whose sample is √ᾱ·original + √(1 − ᾱ)·ε. */
export function variancePreserving(
  config: SchedulerConfig,
  alphaProdAt: (step: number) => number,
): Omit<Scheduler, "timesteps" | "step"> {
  return {
    initNoiseSigma: 1,
    historyLength: 0,
    scaleModelInput: (sample) => sample,
    addNoise: (original, noise, step) =>
      weightedSum(Math.sqrt(alphaProdAt(step)), original, Math.sqrt(1 - alphaProdAt(step)), noise),
    predictOriginal(sample, modelOutput, step) {
      const [ofSample, ofOutput] = originalWeights(config, alphaProdAt(step));
      return weightedSum(ofSample, sample, ofOutput, modelOutput);
    },
  };
}
