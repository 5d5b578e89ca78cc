/**
 * Euler's method on a sample that is original + σ·ε (Karras et al., 2022), as diffusers' EulerDiscreteScheduler and
 * EulerAncestralDiscreteScheduler.
 */
import { updateState } from "../../ops/diffusion.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { beginIndexOf, originalWeights, type Scheduler, type SchedulerOptions, spacedTimesteps } from "./scheduler.ts";
import { alphaProdOf, type SigmaConfig, TrainingSigmas } from "./sigmas.ts";

/** All but the step. After the last step, `sigmaAt` gives the level at which the run ends. */
function varianceExploding(config: SigmaConfig, options: SchedulerOptions) {
  const training = new TrainingSigmas(config);
  const spaced = spacedTimesteps(config, options.steps);
  const usual = spaced.map((timestep) => training.at(timestep));
  const sigmas = options.karras ? training.karras(options.steps, usual[0], usual.at(-1)) : usual;
  const timesteps = options.karras ? sigmas.map((sigma) => training.timestepOf(sigma)) : spaced;
  const begin = beginIndexOf(options);
  const sigmaAt = (step: number): number => sigmas[begin + step] ?? training.final;
  const scaleAt = (step: number): number => 1 / Math.hypot(sigmaAt(step), 1);
  const sigmaMax = Math.max(...sigmas);

  const scheduler: Omit<Scheduler, "step"> = {
    timesteps: timesteps.slice(begin).map(Math.fround),
    initNoiseSigma: config.timestep_spacing === "leading" ? Math.hypot(sigmaMax, 1) : sigmaMax,
    historyLength: 0,
    scaleModelInput: (sample, step) => weightedSum(scaleAt(step), sample),
    addNoise: (original, noise, step) => weightedSum(1, original, sigmaAt(step), noise),
    predictOriginal(sample, modelOutput, step) {
      const [ofInput, ofOutput] = originalWeights(config, alphaProdOf(sigmaAt(step)));
      return weightedSum(ofInput * scaleAt(step), sample, ofOutput, modelOutput);
    },
  };
  return { scheduler, sigmaAt };
}

export function eulerScheduler(config: SigmaConfig, options: SchedulerOptions): Scheduler {
  const { scheduler, sigmaAt } = varianceExploding(config, options);
  return {
    ...scheduler,
    step(sample, original, step) {
      const kept = sigmaAt(step + 1) / sigmaAt(step);
      updateState(sample, original, { ofState: kept, ofClean: 1 - kept, ofNoise: 0 });
    },
  };
}

export function eulerAncestralScheduler(config: SigmaConfig, options: SchedulerOptions): Scheduler {
  const { scheduler, sigmaAt } = varianceExploding(config, options);
  return {
    ...scheduler,

    /** Steps down past the next level, and adds noise back up to it. The last step draws too, and adds none. */
    step(sample, original, step, noise) {
      const sigmaTo = sigmaAt(step + 1);
      const kept = (sigmaTo / sigmaAt(step)) ** 2;
      const sigmaUp = sigmaTo * Math.sqrt(1 - kept);
      updateState(sample, original, { ofState: kept, ofClean: 1 - kept, ofNoise: sigmaUp }, noise());
    },
  };
}
