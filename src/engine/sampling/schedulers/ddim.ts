/** DDIM (Song et al., 2021) without fresh noise, under the names of diffusers' DDIMScheduler. */
import type { Tensor } from "../../device/device.ts";
import { denoise } from "../../ops/diffusion.ts";
import { clamp, weightedSum } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";

export interface DdimConfig {
  num_train_timesteps: number;
  beta_start: number;
  beta_end: number;
  beta_schedule: "linear" | "scaled_linear" | "squaredcos_cap_v2";
  timestep_spacing: "leading" | "trailing" | "linspace";
  steps_offset: number;
  prediction_type: "epsilon" | "v_prediction" | "sample";
  clip_sample: boolean;
  clip_sample_range: number;
  set_alpha_to_one: boolean;
}

/** ᾱ at each training time. */
function alphasCumprodOf({
  num_train_timesteps: T,
  beta_start: first,
  beta_end: last,
  beta_schedule,
}: DdimConfig): number[] {
  const between = (a: number, b: number, t: number): number => a + ((b - a) * t) / Math.max(1, T - 1);
  const cosine = (t: number): number => Math.cos((((t / T + 0.008) / 1.008) * Math.PI) / 2) ** 2;
  const beta = {
    linear: (t: number) => between(first, last, t),
    scaled_linear: (t: number) => between(Math.sqrt(first), Math.sqrt(last), t) ** 2,
    squaredcos_cap_v2: (t: number) => Math.min(1 - cosine(t + 1) / cosine(t), 0.999),
  }[beta_schedule];
  let share = 1;
  return range(T).map((t) => {
    share *= 1 - beta(t);
    return share;
  });
}

/** As NumPy rounds: halves go to the even neighbour. */
const round = (value: number): number => (value % 1 === 0.5 ? 2 * Math.round(value / 2) : Math.round(value));

function timestepsOf({ num_train_timesteps: T, timestep_spacing, steps_offset }: DdimConfig, steps: number): number[] {
  const at = {
    leading: (i: number) => (steps - 1 - i) * Math.floor(T / steps) + steps_offset,
    trailing: (i: number) => round(T - i * (T / steps)) - 1,
    linspace: (i: number) => round((steps - 1 - i) * ((T - 1) / Math.max(1, steps - 1))),
  }[timestep_spacing];
  return range(steps).map((i) => Math.min(at(i), T - 1));
}

export function ddimScheduler(config: DdimConfig, steps: number) {
  const alphasCumprod = alphasCumprodOf(config);
  const timesteps = timestepsOf(config, steps);
  const scales = (t: number): [signal: number, noise: number] => {
    const share = alphasCumprod[t] ?? (config.set_alpha_to_one ? 1 : (alphasCumprod[0] as number));
    return [Math.sqrt(share), Math.sqrt(1 - share)];
  };

  /** The clean sample that a network's output implies: diffusers' pred_original_sample. */
  function predictOriginal(x: Tensor, modelOutput: Tensor, step: number): Tensor {
    const [signal, noise] = scales(timesteps[step] as number);
    const weights = { epsilon: [1 / signal, -noise / signal], v_prediction: [signal, -noise], sample: [0, 1] };
    const [ofState = 0, ofOutput = 0] = weights[config.prediction_type];
    return weightedSum(ofState, x, ofOutput, modelOutput);
  }

  /** Equation 12, in place. The noise that it keeps is the one implied before any clipping. */
  function advance(x: Tensor, original: Tensor, step: number): void {
    const t = timesteps[step] as number;
    const rng = { seed: 0, step };
    const [signal, noise] = scales(t);
    const [nextSignal, nextNoise] = scales(t - Math.floor(alphasCumprod.length / steps));
    denoise(x, original, { ofState: nextNoise / noise, ofClean: (-signal * nextNoise) / noise, ofNoise: 0 }, rng);
    if (config.clip_sample) clamp(original, config.clip_sample_range);
    denoise(x, original, { ofState: 1, ofClean: nextSignal, ofNoise: 0 }, rng);
  }

  return { timesteps, predictOriginal, step: advance };
}
