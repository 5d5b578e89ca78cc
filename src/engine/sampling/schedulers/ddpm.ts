/** Ancestral sampling (Ho et al., 2020), as diffusers' DDPMScheduler. */
import { updateState } from "../../ops/diffusion.ts";
import { clamp } from "../../ops/elementwise.ts";
import {
  alphasCumprodOf,
  beginIndexOf,
  type ClippingConfig,
  type Scheduler,
  type SchedulerOptions,
  timestepsOf,
  variancePreserving,
} from "./scheduler.ts";

interface DdpmConfig extends ClippingConfig {
  variance_type: "fixed_small" | "fixed_small_log" | "fixed_large";
}

export function ddpmScheduler(config: DdpmConfig, options: SchedulerOptions): Scheduler {
  const alphasCumprod = alphasCumprodOf(config);
  const timesteps = timestepsOf(config, options.steps).slice(beginIndexOf(options));
  /** After the last step, no noise is left. */
  const alphaProdAt = (step: number): number => alphasCumprod[timesteps[step] ?? -1] ?? 1;

  return {
    ...variancePreserving(config, alphaProdAt),
    timesteps,

    /** Equation 7, with either variance of section 3.2. */
    step(sample, original, step, noise) {
      const alphaProd = alphaProdAt(step);
      const alphaProdPrev = alphaProdAt(step + 1);
      const alpha = alphaProd / alphaProdPrev;
      const beta = 1 - alpha;
      const remaining = (1 - alphaProdPrev) / (1 - alphaProd);
      const variance = config.variance_type === "fixed_large" ? beta : remaining * beta;
      const noisy = timesteps[step] !== 0;
      const update = {
        ofState: Math.sqrt(alpha) * remaining,
        ofClean: (Math.sqrt(alphaProdPrev) * beta) / (1 - alphaProd),
        ofNoise: noisy ? Math.sqrt(variance) : 0,
      };
      if (config.clip_sample) clamp(original, config.clip_sample_range);
      updateState(sample, original, update, noisy ? noise() : undefined);
    },
  };
}
