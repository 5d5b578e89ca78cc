/** Multistep DPM-Solver++ (Lu et al., 2022) and its stochastic form, as diffusers' DPMSolverMultistepScheduler. */
import { updateState } from "../../ops/diffusion.ts";
import { type MultistepConfig, multistepSchedule, multistepUpdate } from "./multistep.ts";
import { round, type Scheduler, type SchedulerOptions, variancePreserving } from "./scheduler.ts";
import { alphaProdOf } from "./sigmas.ts";

interface DpmSolverConfig extends MultistepConfig {
  /** Other solvers' values stand for `dpmsolver++` and `midpoint`. */
  algorithm_type: string;
  solver_type: string;
  euler_at_final: boolean;
}

export function dpmSolverScheduler(config: DpmSolverConfig, options: SchedulerOptions): Scheduler {
  const toWhole = config.beta_schedule === "squaredcos_cap_v2" ? Math.floor : round;
  const { training, timesteps, sigmas, orderAt } = multistepSchedule(config, options, toWhole);
  const stochastic = config.algorithm_type === "sde-dpmsolver++";
  const endsWithEuler = config.euler_at_final || training.final === 0;
  const sigmaAt = (step: number): number => sigmas[step] ?? training.final;
  /** A step's length h in λ = −log σ. */
  const lengthOf = (step: number): number => Math.log(sigmaAt(step) / sigmaAt(step + 1));
  /** Over a step, the old noise fades by e to the minus this, relative to the signal. */
  const decayOf = (step: number): number => (stochastic ? 2 : 1) * lengthOf(step);

  /** Of the latest originals, over the next √ᾱ: the exact integral of the polynomial in λ that passes through them. */
  function weightsAt(step: number): number[] {
    const decay = decayOf(step);
    const ofValue = -Math.expm1(-decay);
    const order = endsWithEuler && step + 1 === timesteps.length ? 1 : orderAt(step);
    if (order === 1 || decay === 0) return [ofValue];

    const r0 = lengthOf(step - 1) / lengthOf(step);
    const ofSlope = order === 2 && config.solver_type !== "heun" ? ofValue / 2 : 1 - ofValue / decay;
    if (order === 2) return [ofValue + ofSlope / r0, -ofSlope / r0];

    const r1 = lengthOf(step - 2) / lengthOf(step);
    // The half changes its sign in diffusers' stochastic solver.
    const ofCurvature = (stochastic ? -0.5 : 0.5) - ofSlope / decay;
    const ofChange = (ofSlope * r0 + ofCurvature) / (r0 + r1);
    const newer = (ofSlope + ofChange) / r0;
    const older = -ofChange / r1;
    return [ofValue + newer, older - newer, -older];
  }

  return {
    ...variancePreserving(config, (step) => alphaProdOf(sigmaAt(step))),
    timesteps,
    historyLength: config.solver_order,

    step(sample, original, step, noise, history) {
      const signal = Math.sqrt(alphaProdOf(sigmaAt(step)));
      const nextSignal = Math.sqrt(alphaProdOf(sigmaAt(step + 1)));
      const kept = Math.exp(-decayOf(step));
      const weights = weightsAt(step).map((weight) => nextSignal * weight);
      multistepUpdate(sample, original, step, history, { ofSample: (kept * nextSignal) / signal, weights });
      if (!stochastic) return;
      const spread = nextSignal * sigmaAt(step + 1) * Math.sqrt(1 - kept);
      updateState(sample, noise(), { ofState: 1, ofClean: spread, ofNoise: 0 });
    },
  };
}
