/** The settings of Flux2Transformer2DModel and of its scheduler. */
import * as v from "valibot";
import { count, invalidModel } from "../../../contract/schema.ts";
import { sum } from "../../device/shapes.ts";
import { flowMatchScheduler } from "../../sampling/schedulers/flow-match.ts";
import type { Scheduler } from "../../sampling/schedulers/scheduler.ts";
import type { Component } from "../../weights/checkpoint.ts";
import { checkHeads, fixed, flag, ignored, oneOf, positive, readConfig, size, unsupported } from "../config.ts";
import type { FluxConfig } from "./transformer.ts";

const TRANSFORMER = {
  in_channels: size(128, 1024),
  out_channels: v.nullish(count(1024)),
  num_layers: size(8, 256),
  num_single_layers: size(48, 256),
  attention_head_dim: size(128),
  num_attention_heads: size(48, 256),
  joint_attention_dim: size(15_360),
  timestep_guidance_channels: size(256),
  mlp_ratio: positive(3),
  axes_dims_rope: v.optional(v.pipe(v.array(v.pipe(count(512), v.multipleOf(2))), v.length(4)), [32, 32, 32, 32]),
  rope_theta: positive(2000),
  eps: positive(1e-6),
};

export function fluxConfig(component: Component): FluxConfig {
  const { location } = component;
  const settings = readConfig(component, TRANSFORMER, { patch_size: fixed(1), ...ignored("guidance_embeds") });
  const { in_channels: channels, num_attention_heads: heads, attention_head_dim: headWidth } = settings;
  checkHeads(location, "attention_head_dim", 1, headWidth);
  if ((settings.out_channels ?? channels) !== channels)
    throw unsupported(location, 'has other "out_channels" than "in_channels"');
  if (sum(settings.axes_dims_rope) !== headWidth)
    throw invalidModel(location, 'has "axes_dims_rope" that do not add up to its "attention_head_dim"');
  return {
    channels,
    width: heads * headWidth,
    heads,
    hidden: Math.floor(heads * headWidth * settings.mlp_ratio),
    textWidth: settings.joint_attention_dim,
    timeWidth: settings.timestep_guidance_channels,
    doubleDepth: settings.num_layers,
    singleDepth: settings.num_single_layers,
    ropeAxes: settings.axes_dims_rope,
    ropeBase: settings.rope_theta,
    epsilon: settings.eps,
  };
}

const SCHEDULER = {
  num_train_timesteps: size(1000),
  shift: positive(1),
  use_dynamic_shifting: flag(false),
  time_shift_type: oneOf("exponential", "linear"),
};
const OTHERS = {
  invert_sigmas: fixed(false),
  shift_terminal: fixed(null),
  stochastic_sampling: fixed(false),
  use_karras_sigmas: fixed(false),
  use_exponential_sigmas: fixed(false),
  use_beta_sigmas: fixed(false),
  // FLUX.1's pipelines shift by these, and this one by its own fit.
  ...ignored("base_shift", "max_shift", "base_image_seq_len", "max_image_seq_len"),
};

/** Black Forest Labs' fit: a line in the tokens for 10 steps and one for 200, between which the steps interpolate. */
function empiricalMu(tokens: number, steps: number): number {
  const at10 = 8.73809524e-5 * tokens + 1.89833333;
  const at200 = 0.00016927 * tokens + 0.45666666;
  return tokens > 4300 ? at200 : at200 + ((at10 - at200) * (200 - steps)) / 190;
}

export function schedulerOf(component: Component): (steps: number, tokens: number) => Scheduler {
  const settings = readConfig(component, SCHEDULER, OTHERS);
  return (steps, tokens) => {
    const mu = empiricalMu(tokens, steps);
    const dynamic = settings.time_shift_type === "linear" ? mu : Math.exp(mu);
    return flowMatchScheduler(
      steps,
      settings.use_dynamic_shifting ? dynamic : settings.shift,
      settings.num_train_timesteps,
    );
  };
}
