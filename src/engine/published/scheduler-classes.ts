/** diffusers' scheduler classes: the settings that each reads from a scheduler_config.json, with that class's defaults. */
import * as v from "valibot";
import { ddimScheduler } from "../sampling/schedulers/ddim.ts";
import { ddpmScheduler } from "../sampling/schedulers/ddpm.ts";
import { deisScheduler } from "../sampling/schedulers/deis.ts";
import { dpmSolverScheduler } from "../sampling/schedulers/dpm-solver.ts";
import { eulerAncestralScheduler, eulerScheduler } from "../sampling/schedulers/euler.ts";
import { lcmScheduler } from "../sampling/schedulers/lcm.ts";
import { pndmScheduler } from "../sampling/schedulers/pndm.ts";
import type { Scheduler, SchedulerOptions } from "../sampling/schedulers/scheduler.ts";
import { type Config, fixed, flag, oneOf, positive, size } from "./config.ts";

export interface SchedulerClass {
  className: string;
  settings: v.ObjectEntries;
  /** `config` is what `settings` read. */
  create(config: object, options: SchedulerOptions): Scheduler;
}

/** Has the compiler check that a scheduler gets all that it reads. */
const schedulerClass = <Settings extends v.ObjectEntries>(
  className: string,
  settings: Settings,
  create: (config: Config<NoInfer<Settings>>, options: SchedulerOptions) => Scheduler,
): SchedulerClass => ({ className, settings, create });

const beta = (value: number) => v.optional(v.pipe(v.number(), v.gtValue(0), v.ltValue(1)), value);
const sigma = v.nullish(v.pipe(v.number(), v.finite(), v.gtValue(0)));

const COMMON = {
  num_train_timesteps: size(1000),
  beta_start: beta(1e-4),
  beta_end: beta(0.02),
  beta_schedule: oneOf("linear", "scaled_linear", "squaredcos_cap_v2", "sigmoid"),
  trained_betas: fixed(null),
  timestep_spacing: oneOf("leading", "trailing", "linspace"),
  steps_offset: v.optional(v.picklist([0, 1]), 0),
  prediction_type: oneOf("epsilon", "v_prediction", "sample"),
  predict_epsilon: fixed(true), // Releases of 2022 wrote it.
};
const ZERO_SNR = { rescale_betas_zero_snr: flag(false) };
const CLIPPING = {
  ...COMMON,
  ...ZERO_SNR,
  clip_sample: flag(true),
  clip_sample_range: positive(1),
  thresholding: fixed(false),
};
const BY_SIGMAS = { ...COMMON, timestep_spacing: oneOf("linspace", "leading", "trailing") };
const KARRAS = {
  use_karras_sigmas: v.nullish(v.boolean()),
  use_exponential_sigmas: v.nullish(v.literal(false)),
  use_beta_sigmas: v.nullish(v.literal(false)),
  sigma_min: sigma,
  sigma_max: sigma,
};
const FINAL_SIGMA = { final_sigmas_type: oneOf("zero", "sigma_min") };
const MULTISTEP = {
  ...BY_SIGMAS,
  ...KARRAS,
  solver_order: v.optional(v.picklist([1, 2, 3]), 2),
  solver_type: oneOf("midpoint", "heun", "logrho", "bh1", "bh2"),
  lower_order_final: flag(true),
  thresholding: fixed(false),
  use_flow_sigmas: fixed(false),
};

/** By the values of the option `scheduler`. */
export const SCHEDULERS = {
  ddpm: schedulerClass(
    "DDPMScheduler",
    {
      ...CLIPPING,
      variance_type: v.nullish(v.picklist(["fixed_small", "fixed_small_log", "fixed_large"]), "fixed_small"),
    },
    ddpmScheduler,
  ),
  ddim: schedulerClass("DDIMScheduler", { ...CLIPPING, set_alpha_to_one: flag(true) }, ddimScheduler),
  pndm: schedulerClass(
    "PNDMScheduler",
    {
      ...COMMON,
      prediction_type: oneOf("epsilon", "v_prediction"),
      set_alpha_to_one: flag(false),
      skip_prk_steps: flag(false),
    },
    pndmScheduler,
  ),
  euler: schedulerClass(
    "EulerDiscreteScheduler",
    {
      ...BY_SIGMAS,
      ...ZERO_SNR,
      ...KARRAS,
      ...FINAL_SIGMA,
      interpolation_type: fixed("linear"),
      timestep_type: fixed("discrete"),
    },
    eulerScheduler,
  ),
  "euler-ancestral": schedulerClass(
    "EulerAncestralDiscreteScheduler",
    { ...BY_SIGMAS, ...ZERO_SNR },
    eulerAncestralScheduler,
  ),
  "dpm++2m": schedulerClass(
    "DPMSolverMultistepScheduler",
    {
      ...MULTISTEP,
      ...ZERO_SNR,
      ...FINAL_SIGMA,
      algorithm_type: oneOf("dpmsolver++", "sde-dpmsolver++", "deis"),
      euler_at_final: flag(false),
      use_lu_lambdas: v.nullish(v.literal(false)),
      lambda_min_clipped: v.nullish(v.literal(-Infinity)),
    },
    dpmSolverScheduler,
  ),
  deis: schedulerClass("DEISMultistepScheduler", MULTISTEP, deisScheduler),
  lcm: schedulerClass(
    "LCMScheduler",
    {
      ...CLIPPING,
      beta_start: beta(0.00085),
      beta_end: beta(0.012),
      beta_schedule: oneOf("scaled_linear", "linear", "squaredcos_cap_v2", "sigmoid"),
      clip_sample: flag(false),
      original_inference_steps: size(50),
      timestep_scaling: positive(10),
    },
    lcmScheduler,
  ),
};

export type SchedulerName = keyof typeof SCHEDULERS;

/** The classes that the engine lacks, and the nearest of its own to each. */
export const SUBSTITUTES: Record<string, SchedulerName> = {
  LMSDiscreteScheduler: "euler",
  HeunDiscreteScheduler: "euler",
  KDPM2DiscreteScheduler: "euler",
  KDPM2AncestralDiscreteScheduler: "euler-ancestral",
  DPMSolverSinglestepScheduler: "dpm++2m",
  DPMSolverSDEScheduler: "dpm++2m",
  UniPCMultistepScheduler: "dpm++2m",
  TCDScheduler: "lcm",
};

/** Every setting that a file may have. A folder keeps those of each class that it was ever saved under. */
export const KNOWN_SETTINGS = [
  ...Object.values(SCHEDULERS).flatMap(({ settings }) => Object.keys(settings)),
  // These serve thresholding and flow matching alone.
  ...["dynamic_thresholding_ratio", "sample_max_value", "flow_shift", "use_dynamic_shifting", "time_shift_type"],
  // These are the settings of classes that the engine lacks.
  ...["predict_x0", "disable_corrector", "solver_p", "shift_terminal", "noise_sampler_seed"],
  "tensor_format", // Releases of 2022 wrote it.
];
