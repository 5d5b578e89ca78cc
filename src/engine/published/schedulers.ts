/** The scheduler_config.json of diffusers' schedulers, and the options that choose one and set it up. */
import * as v from "valibot";
import type { OptionValues } from "../../contract/options.ts";
import type { OptionSpec } from "../../contract/types.ts";
import { stepsOption } from "../sampling/options.ts";
import { ddimScheduler } from "../sampling/schedulers/ddim.ts";
import { ddpmScheduler } from "../sampling/schedulers/ddpm.ts";
import type { Scheduler, SchedulerConfig } from "../sampling/schedulers/scheduler.ts";
import type { Component } from "../weights/checkpoint.ts";
import { diffusersScheduler } from "./components.ts";
import { fixed, flag, ignored, oneOf, positive, readConfig, size } from "./config.ts";

/** By the values of the option `scheduler`. */
const SCHEDULERS = {
  ddpm: { className: "DDPMScheduler", create: ddpmScheduler },
  ddim: { className: "DDIMScheduler", create: ddimScheduler },
};

type SchedulerName = keyof typeof SCHEDULERS;

const NAMES = Object.keys(SCHEDULERS) as SchedulerName[];

/** Any that the engine runs. */
export const SCHEDULER = diffusersScheduler(...NAMES.map((name) => SCHEDULERS[name].className));

const beta = (value: number) => v.optional(v.pipe(v.number(), v.gtValue(0), v.ltValue(1)), value);
const SETTINGS = {
  num_train_timesteps: size(1000),
  beta_start: beta(1e-4),
  beta_end: beta(0.02),
  beta_schedule: oneOf("linear", "scaled_linear", "squaredcos_cap_v2", "sigmoid"),
  timestep_spacing: oneOf("leading", "trailing", "linspace"),
  steps_offset: v.optional(v.picklist([0, 1]), 0),
  prediction_type: oneOf("epsilon", "v_prediction", "sample"),
  set_alpha_to_one: flag(true),
  clip_sample: flag(true),
  clip_sample_range: positive(1),
  variance_type: v.nullish(v.picklist(["fixed_small", "fixed_small_log", "fixed_large"]), "fixed_small"),
};
const OTHERS = {
  trained_betas: fixed(null),
  thresholding: fixed(false),
  rescale_betas_zero_snr: fixed(false),
  ...ignored("dynamic_thresholding_ratio", "sample_max_value"), // Both serve thresholding alone.
  // Releases of 2022 wrote these.
  predict_epsilon: fixed(true),
  ...ignored("tensor_format"),
};

/** A family's options, with its stock pipeline's usual scheduler and number of steps. */
export const schedulerOptions = (scheduler: SchedulerName, steps: number) =>
  ({
    steps: stepsOption(steps, "Denoising steps, up to as many as the model was trained with."),
    scheduler: {
      type: "choice",
      values: NAMES,
      default: scheduler,
      label: "Scheduler",
      help: "ddpm adds fresh noise at every step, and ddim does with fewer steps. The default is the folder's own.",
    },
    eta: {
      type: "number",
      min: 0,
      max: 1,
      default: 0,
      label: "Eta",
      help: "How much fresh noise ddim adds. 1 is about as much as ddpm.",
      excludes: { scheduler: ["ddpm"] },
    },
  }) satisfies Record<string, OptionSpec>;

type Declared = ReturnType<typeof schedulerOptions>;

export interface Schedulers {
  /** The declarations, with this folder's scheduler and its limit on the steps. */
  options: Pick<Declared, "steps" | "scheduler">;
  create(options: OptionValues<Declared>): Scheduler;
}

export function schedulersOf(part: Component, declared: Declared): Schedulers {
  const config: SchedulerConfig = readConfig(part, SETTINGS, OTHERS);
  const own = NAMES.find((name) => SCHEDULERS[name].className === part.className) ?? declared.scheduler.default;
  const max = config.num_train_timesteps;
  return {
    options: {
      steps: { ...declared.steps, max, default: Math.min(declared.steps.default, max) },
      scheduler: { ...declared.scheduler, default: own },
    },
    create: (options) => SCHEDULERS[options.scheduler].create(config, options),
  };
}

/** diffusers' `from_config`: the settings that this scheduler reads stay, and those of the folder's own class go. */
export function converted(part: Component, to: SchedulerName): Component {
  const { className } = SCHEDULERS[to];
  if (SCHEDULER.classes.includes(part.className)) return { ...part, className };
  const shared = Object.entries(part.config).filter(([name]) => Object.hasOwn({ ...SETTINGS, ...OTHERS }, name));
  return { ...part, className, config: Object.fromEntries(shared) };
}
