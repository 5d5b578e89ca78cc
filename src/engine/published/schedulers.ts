/** The scheduler_config.json of diffusers' schedulers. */
import * as v from "valibot";
import type { DdimConfig } from "../sampling/schedulers/ddim.ts";
import type { Component } from "../weights/checkpoint.ts";
import { fixed, flag, ignored, oneOf, positive, readConfig, size } from "./config.ts";

const beta = (value: number) => v.optional(v.pipe(v.number(), v.gtValue(0), v.ltValue(1)), value);
const SETTINGS = {
  num_train_timesteps: size(1000),
  beta_start: beta(1e-4),
  beta_end: beta(0.02),
  beta_schedule: oneOf("linear", "scaled_linear", "squaredcos_cap_v2"),
  timestep_spacing: oneOf("leading", "trailing", "linspace"),
  steps_offset: v.optional(v.picklist([0, 1]), 0),
  prediction_type: oneOf("epsilon", "v_prediction", "sample"),
  set_alpha_to_one: flag(true),
  clip_sample: flag(true),
  clip_sample_range: positive(1),
};
const OTHERS = {
  trained_betas: fixed(null),
  thresholding: fixed(false),
  rescale_betas_zero_snr: fixed(false),
  ...ignored("dynamic_thresholding_ratio", "sample_max_value"), // Both serve thresholding alone.
};

export const ddimConfig = (scheduler: Component): DdimConfig => readConfig(scheduler, SETTINGS, OTHERS);
