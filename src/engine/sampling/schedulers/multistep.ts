/** Linear multistep methods, whose step is a weighted sum of the sample and of the last few steps' predictions. */
import type { Tensor } from "../../device/device.ts";
import { updateState } from "../../ops/diffusion.ts";
import { copyInto } from "../../ops/indexing.ts";
import { beginIndexOf, round, type SchedulerOptions, spacedTimesteps } from "./scheduler.ts";
import { type SigmaConfig, TrainingSigmas } from "./sigmas.ts";

export interface MultistepConfig extends SigmaConfig {
  solver_order: 1 | 2 | 3;
  lower_order_final: boolean;
}

/** Under `lower_order_final`, a schedule of fewer steps than this ends in steps of lower order. */
const FEW_STEPS = 15;

/**
 * Stores a run's prediction number `index`, over the oldest in `history`. Then the sample becomes `ofSample` times itself,
 * plus the latest predictions by `weights`, which start with this one's.
 */
export function multistepUpdate(
  sample: Tensor,
  prediction: Tensor,
  index: number,
  history: Tensor[],
  { ofSample, weights }: { ofSample: number; weights: number[] },
): void {
  const stored = (back: number): Tensor => history[(index - back) % history.length] as Tensor;
  copyInto(prediction, stored(0));
  for (const [back, weight] of weights.entries())
    updateState(sample, stored(back), { ofState: back ? 1 : ofSample, ofClean: weight, ofNoise: 0 });
}

/** But for `trailing`, these solvers space one timestep more than they take, and drop the least. */
function multistepTimesteps(config: MultistepConfig, steps: number): number[] {
  if (config.timestep_spacing === "trailing") return spacedTimesteps(config, steps);
  return spacedTimesteps(config, steps + 1)
    .slice(0, steps)
    .map(round);
}

/** What DPM-Solver++ and DEIS share. `toWhole` makes a timestep of the fraction at which one of Karras's sigmas lies. */
export function multistepSchedule(config: MultistepConfig, options: SchedulerOptions, toWhole = round) {
  const training = new TrainingSigmas(config);
  const karras = options.karras ? training.karras(options.steps) : undefined;
  const all = karras?.map((sigma) => toWhole(training.timestepOf(sigma))) ?? multistepTimesteps(config, options.steps);
  const begin = beginIndexOf(options);
  const timesteps = all.slice(begin);
  const sigmas = (karras ?? all.map((timestep) => training.at(timestep))).slice(begin);
  const tapers = config.lower_order_final && all.length < FEW_STEPS;

  /** How many predictions a step uses. With nearly every timestep taken, two can share a level, and give no slope. */
  function orderAt(step: number): number {
    const order = Math.min(config.solver_order, step + 1, tapers ? timesteps.length - step : Infinity);
    return new Set(sigmas.slice(step + 1 - order, step + 1)).size === order ? order : 1;
  }

  return { training, timesteps, sigmas, orderAt };
}
