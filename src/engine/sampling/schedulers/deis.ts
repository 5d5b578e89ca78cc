/** DEIS (Zhang and Chen, 2023) with its polynomial in log σ, as diffusers' DEISMultistepScheduler. */
import { weightedSum } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import { type MultistepConfig, multistepSchedule, multistepUpdate } from "./multistep.ts";
import { type Scheduler, type SchedulerOptions, variancePreserving } from "./scheduler.ts";
import { alphaProdOf } from "./sigmas.ts";

/** An antiderivative in σ of the product of log(σ / root) over the roots. Integrating by parts takes them off in turn. */
function antiderivative(sigma: number, roots: number[]): number {
  const product = roots.reduce((value, root) => value * Math.log(sigma / root), sigma);
  return roots.reduce((value, _, i) => value - antiderivative(sigma, roots.toSpliced(i, 1)), product);
}

/** For each of these levels, the integral over a step of Lagrange's polynomial that is 1 there and 0 at the others. */
function lagrangeIntegrals(levels: number[], from: number, to: number): number[] {
  return levels.map((level, i) => {
    const roots = levels.toSpliced(i, 1);
    const atLevel = roots.reduce((value, root) => value * Math.log(level / root), 1);
    return (antiderivative(to, roots) - antiderivative(from, roots)) / atLevel;
  });
}

export function deisScheduler(config: MultistepConfig, options: SchedulerOptions): Scheduler {
  const { training, timesteps, sigmas, orderAt } = multistepSchedule(config, options);
  // Under Karras's sigmas, diffusers' last step goes nowhere.
  const finalSigma = options.karras ? (sigmas.at(-1) as number) : training.min;
  const sigmaAt = (step: number): number => sigmas[step] ?? finalSigma;
  const signalAt = (step: number): number => Math.sqrt(alphaProdOf(sigmaAt(step)));

  return {
    ...variancePreserving(config, (step) => alphaProdOf(sigmaAt(step))),
    timesteps,
    historyLength: config.solver_order,

    step(sample, original, step, _, history) {
      const sigma = sigmaAt(step);
      const epsilon = weightedSum(1 / (signalAt(step) * sigma), sample, -1 / sigma, original);
      const levels = range(orderAt(step)).map((back) => sigmaAt(step - back));
      const weights = lagrangeIntegrals(levels, sigma, sigmaAt(step + 1)).map((own) => signalAt(step + 1) * own);
      multistepUpdate(sample, epsilon, step, history, { ofSample: signalAt(step + 1) / signalAt(step), weights });
    },
  };
}
