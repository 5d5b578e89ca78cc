/**
 * PNDM (Liu et al., 2022), as diffusers' PNDMScheduler: DDIM's step, with the network's output extrapolated from its last
 * four. The first steps have too few of those, so each calls the network several times, as a Runge-Kutta method does.
 */
import type { Tensor } from "../../device/device.ts";
import { updateState } from "../../ops/diffusion.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { copyInto } from "../../ops/indexing.ts";
import { multistepUpdate } from "./multistep.ts";
import {
  alphasCumprodOf,
  beginIndexOf,
  originalWeights,
  type Scheduler,
  type SchedulerConfig,
  type SchedulerOptions,
  timestepsOf,
  variancePreserving,
} from "./scheduler.ts";

interface PndmConfig extends SchedulerConfig {
  prediction_type: "epsilon" | "v_prediction";
  set_alpha_to_one: boolean;
  skip_prk_steps: boolean;
}

/** By order, from the latest output to the oldest. */
const ADAMS_BASHFORTH = [[1], [3 / 2, -1 / 2], [23 / 12, -16 / 12, 5 / 12], [55 / 24, -59 / 24, 37 / 24, -9 / 24]];
const ORDER = ADAMS_BASHFORTH.length;

/** How the run starts: so many steps, each of which averages its calls' outputs by these weights. */
const HEUN = { steps: 1, weights: [1 / 2, 1 / 2] };
const RUNGE_KUTTA = { steps: ORDER - 1, weights: [1 / 6, 1 / 3, 1 / 3, 1 / 6] };

export function pndmScheduler(config: PndmConfig, options: SchedulerOptions): Scheduler {
  const { num_train_timesteps: T } = config;
  const alphasCumprod = alphasCumprodOf(config);
  const finalAlphaCumprod = config.set_alpha_to_one ? 1 : (alphasCumprod[0] as number);
  const alphaProdOf = (timestep: number): number => alphasCumprod[Math.min(timestep, T - 1)] ?? finalAlphaCumprod;
  // As in DDIM, a step is this long under every spacing.
  const stride = Math.floor(T / options.steps);
  const halfStride = Math.floor(stride / 2);
  const spaced = timestepsOf(config, options.steps);
  // diffusers fails where there are too few steps for Runge-Kutta's.
  const warmUp = config.skip_prk_steps || options.steps < ORDER ? HEUN : RUNGE_KUTTA;
  const stages = warmUp.weights.length;
  const calls = spaced.flatMap((timestep, i) => {
    const next = spaced[i + 1];
    if (i >= warmUp.steps || next === undefined) return [timestep];
    return warmUp === HEUN ? [timestep, next] : [timestep, next + halfStride, next + halfStride, next];
  });
  // `strength` drops calls, and yet diffusers takes the first that remain for the warm-up. `spanOf` follows it in that.
  const timesteps = calls.slice(beginIndexOf(options));
  const alphaProdAt = (step: number): number => alphaProdOf(timesteps[step] as number);

  /** The timesteps between which a call moves the sample. */
  function spanOf(step: number): [from: number, to: number] {
    const timestep = timesteps[step] as number;
    if (warmUp === HEUN && step === 1) return [timestep + stride, timestep];
    if (warmUp === HEUN || step >= warmUp.steps * stages) return [timestep, timestep - stride];
    return [calls[step - (step % stages)] as number, step % 2 ? timestep : timestep - halfStride];
  }

  /** Equation 9: the next sample, as a weighted sum of the present one and an output. */
  function transferAt(step: number): { ofSample: number; ofOutput: number } {
    const [alphaProd, alphaProdPrev] = spanOf(step).map(alphaProdOf) as [number, number];
    const growth = Math.sqrt(alphaProdPrev / alphaProd);
    const spread = Math.sqrt(1 - alphaProd);
    const ofEpsilon = Math.sqrt(1 - alphaProdPrev) - growth * spread;
    if (config.prediction_type === "epsilon") return { ofSample: growth, ofOutput: ofEpsilon };
    return { ofSample: growth + ofEpsilon * spread, ofOutput: ofEpsilon * Math.sqrt(alphaProd) };
  }

  /** Every call of a warm-up step sets out from the step's first sample: the last by their mean, others by their own output. */
  function warmUpCall(sample: Tensor, output: Tensor, step: number, history: Tensor[]): void {
    const [start, mean] = history.slice(ORDER) as [Tensor, Tensor];
    const stage = step % stages;
    const weight = warmUp.weights[stage] as number;
    if (stage === 0) {
      copyInto(output, history[step / stages] as Tensor);
      copyInto(sample, start);
      copyInto(weightedSum(weight, output), mean);
    } else {
      copyInto(start, sample);
      updateState(mean, output, { ofState: 1, ofClean: weight, ofNoise: 0 });
    }
    const { ofSample, ofOutput } = transferAt(step);
    updateState(sample, stage + 1 < stages ? output : mean, { ofState: ofSample, ofClean: ofOutput, ofNoise: 0 });
  }

  return {
    ...variancePreserving(config, alphaProdAt),
    timesteps,
    historyLength: ORDER + 2,

    step(sample, original, step, _, history) {
      // The output that implies `original`, which an edit may have changed.
      const [inSample, inOutput] = originalWeights(config, alphaProdAt(step));
      const output = weightedSum(1 / inOutput, original, -inSample / inOutput, sample);
      if (step < warmUp.steps * stages) return warmUpCall(sample, output, step, history);

      const index = step - warmUp.steps * (stages - 1);
      const { ofSample, ofOutput } = transferAt(step);
      const weights = (ADAMS_BASHFORTH[Math.min(index, ORDER - 1)] as number[]).map((weight) => ofOutput * weight);
      multistepUpdate(sample, output, index, history.slice(0, ORDER), { ofSample, weights });
    },
  };
}
