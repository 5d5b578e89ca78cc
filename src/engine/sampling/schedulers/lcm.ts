/** Multistep sampling of a latent consistency model (Luo et al., 2023), as diffusers' LCMScheduler. */
import { invalid } from "../../../contract/options.ts";
import { updateState } from "../../ops/diffusion.ts";
import { clamp } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import {
  alphasCumprodOf,
  beginIndexOf,
  type ClippingConfig,
  type Scheduler,
  type SchedulerOptions,
  variancePreserving,
} from "./scheduler.ts";

interface LcmConfig extends ClippingConfig {
  /** How many evenly spaced timesteps the model was distilled on. */
  original_inference_steps: number;
  timestep_scaling: number;
}

const SIGMA_DATA = 0.5;

/** Some of the timesteps that the model was distilled on, whatever `timestep_spacing` says. */
function lcmTimesteps(config: LcmConfig, options: SchedulerOptions): number[] {
  const { steps, strength, respaced } = options;
  const distilled = Math.min(config.original_inference_steps, config.num_train_timesteps);
  const stride = Math.floor(config.num_train_timesteps / distilled);
  const available = Math.floor(distilled * (respaced ? strength : 1));
  if (steps > distilled) throw invalid(`lcm takes at most ${distilled} steps, not ${steps}. Lower steps.`);
  if (steps > available)
    throw invalid(`At strength ${strength}, lcm has ${available} timesteps for ${steps} steps. Raise strength.`);
  const timesteps = range(steps).map((i) => (available - Math.floor(i * (available / steps))) * stride - 1);
  return respaced ? timesteps : timesteps.slice(beginIndexOf(options));
}

export function lcmScheduler(config: LcmConfig, options: SchedulerOptions): Scheduler {
  const alphasCumprod = alphasCumprodOf(config);
  const timesteps = lcmTimesteps(config, options);
  /** After the last step, no noise is left. */
  const alphaProdAt = (step: number): number => alphasCumprod[timesteps[step] ?? -1] ?? 1;

  return {
    ...variancePreserving(config, alphaProdAt),
    timesteps,

    /** The consistency function, which is the identity at timestep 0, and then fresh noise up to the next timestep. */
    step(sample, original, step, noise) {
      const time = (timesteps[step] as number) * config.timestep_scaling;
      const cSkip = SIGMA_DATA ** 2 / (time ** 2 + SIGMA_DATA ** 2);
      const cOut = time / Math.hypot(time, SIGMA_DATA);
      const alphaProdPrev = alphaProdAt(step + 1);
      const update = {
        ofState: Math.sqrt(alphaProdPrev) * cSkip,
        ofClean: Math.sqrt(alphaProdPrev) * cOut,
        ofNoise: Math.sqrt(1 - alphaProdPrev),
      };
      if (config.clip_sample) clamp(original, config.clip_sample_range);
      updateState(sample, original, update, step + 1 < timesteps.length ? noise() : undefined);
    },
  };
}
