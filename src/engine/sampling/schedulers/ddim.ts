/** DDIM (Song et al., 2021), as diffusers' DDIMScheduler. */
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

interface DdimConfig extends ClippingConfig {
  set_alpha_to_one: boolean;
}

export function ddimScheduler(config: DdimConfig, options: SchedulerOptions): Scheduler {
  const { steps, eta } = options;
  const alphasCumprod = alphasCumprodOf(config);
  const finalAlphaCumprod = config.set_alpha_to_one ? 1 : (alphasCumprod[0] as number);
  const timesteps = timestepsOf(config, steps).slice(beginIndexOf(options));
  // diffusers steps back by this under every spacing, even where the next timestep lies elsewhere.
  const stride = Math.floor(config.num_train_timesteps / steps);
  const alphaProdAt = (step: number, back = 0): number =>
    alphasCumprod[(timesteps[step] as number) - back] ?? finalAlphaCumprod;

  return {
    ...variancePreserving(config, alphaProdAt),
    timesteps,

    /** Equations 12 and 16. The direction is that of the noise implied before any clipping. */
    step(sample, original, step, noise) {
      const alphaProd = alphaProdAt(step);
      const alphaProdPrev = alphaProdAt(step, stride);
      const sigma = eta * Math.sqrt(((1 - alphaProdPrev) / (1 - alphaProd)) * (1 - alphaProd / alphaProdPrev));
      const direction = Math.sqrt(Math.max(0, 1 - alphaProdPrev - sigma ** 2));
      const spread = Math.sqrt(1 - alphaProd);
      const ofClean = (-Math.sqrt(alphaProd) * direction) / spread;
      updateState(sample, original, { ofState: direction / spread, ofClean, ofNoise: 0 });
      if (config.clip_sample) clamp(original, config.clip_sample_range);
      const update = { ofState: 1, ofClean: Math.sqrt(alphaProdPrev), ofNoise: sigma };
      updateState(sample, original, update, eta > 0 ? noise() : undefined);
    },
  };
}
