/** DiT from a diffusers folder: class-conditional DDIM, with DiffSparse's cache if it is given a table. */
import * as v from "valibot";
import { checkNumber, invalid } from "../../../contract/options.ts";
import type { Condition, Options } from "../../../contract/types.ts";
import type { Tensor } from "../../device/device.ts";
import type { GeneratorNetwork, PipelineMethod } from "../../generators/generator.ts";
import { flowSteps, type LatentRequest } from "../../generators/latent.ts";
import { BranchCache, FULL, stretched } from "../../nn/diffsparse.ts";
import { guide } from "../../ops/elementwise.ts";
import { range } from "../../ops/indexing.ts";
import { guidanceOption, stepsOption, textOption } from "../../sampling/options.ts";
import { ddim } from "../../sampling/schedulers/ddim.ts";
import { diffusersModel, type Part, scheduler } from "../../weights/checkpoint.ts";
import { count } from "../../weights/manifest.ts";
import { checkHeads, flag, inert, oneOf, only, positive, settingsOf, size, unsupported } from "../config.ts";
import { type DitConfig, publishedDit } from "./transformer.ts";

export const OPTIONS = {
  steps: stepsOption(50, "DDIM steps."),
  guidance: guidanceOption(4, "How hard to push towards the class. 1 is no push."),
  table: textOption(
    "DiffSparse table",
    "A word of digits per step, with a digit per sublayer: how many quarters of the tokens it recomputes. Both are stretched to fit.",
    2 ** 16,
  ),
};

export const LAYOUT = {
  autoencoder: ["vae", diffusersModel("AutoencoderKL", "AutoencoderTiny")],
  others: {
    transformer: diffusersModel("DiTTransformer2DModel", "Transformer2DModel"),
    scheduler: scheduler("DDIMScheduler"),
  },
} satisfies PipelineMethod["LAYOUT"];

const ACTIVATIONS = { "gelu-approximate": "gelu", gelu: "exactGelu" } as const;
const SETTINGS = {
  num_attention_heads: size(16, 128),
  attention_head_dim: v.optional(v.pipe(count(512), v.multipleOf(2)), 72),
  num_layers: size(28, 128),
  in_channels: size(4, 256),
  out_channels: v.nullish(count(512)),
  sample_size: size(32, 128),
  patch_size: size(2, 16),
  num_embeds_ada_norm: size(1000, 2 ** 15),
  activation_fn: oneOf("gelu-approximate", "gelu"),
  attention_bias: flag(true),
  norm_elementwise_affine: flag(false),
  norm_eps: positive(1e-5),
};
const OTHERS = {
  norm_type: only("ada_norm_zero"),
  ...inert("dropout", "norm_num_groups", "upcast_attention"),
  // The older class, under which DiT was published, has these too.
  cross_attention_dim: only(null),
  num_vector_embeds: only(null),
  caption_channels: only(null),
  only_cross_attention: only(false),
  double_self_attention: only(false),
  use_linear_projection: only(false),
  attention_type: only("default"),
  interpolation_scale: only(null),
  use_additional_conditions: only(null),
};
const beta = (value: number) => v.optional(v.pipe(v.number(), v.gtValue(0), v.ltValue(1)), value);
const SCHEDULE = {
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
const SCHEDULE_OTHERS = {
  trained_betas: only(null),
  thresholding: only(false),
  rescale_betas_zero_snr: only(false),
  ...inert("dynamic_thresholding_ratio", "sample_max_value"), // Both serve thresholding alone.
};

const levelsOf = (table: string): number[][] => table.match(/\d+/g)?.map((word) => [...word].map(Number)) ?? [];

export function check({ table }: Options): void {
  const text = String(table);
  const digit = `0-${FULL}`;
  if (new RegExp(`[^${digit}\\s]`).test(text) || levelsOf(text)[0]?.some((level) => level < FULL))
    throw invalid(
      `table takes words of the digits ${digit}, and only ${FULL} in the first. Pass one such as "4 1 1 4 1 1".`,
    );
}

/** Each class goes by the first of its names, and also by its number if another has that name. */
function classesOf(labels: unknown, classes: number): Condition {
  const names = range(classes).map(
    (i) =>
      String((labels as string[] | undefined)?.[i] ?? i)
        .split(",")[0]
        ?.trim() || `${i}`,
  );
  const sharing = Map.groupBy(names, (name) => name);
  return { name: "class", values: names.map((name, i) => (sharing.get(name)?.length === 1 ? name : `${name} (${i})`)) };
}

function ditConfig(transformer: Part): DitConfig {
  const s = settingsOf(transformer, SETTINGS, OTHERS);
  const width = s.num_attention_heads * s.attention_head_dim;
  const outputs = s.out_channels ?? s.in_channels;
  checkHeads(transformer.location, "num_attention_heads", s.num_attention_heads, width);
  if (width % 4 || width > 8192)
    throw unsupported(transformer.location, `is ${width} wide by its "attention_head_dim"`);
  if (s.sample_size % s.patch_size) throw unsupported(transformer.location, 'has a "patch_size" that leaves a margin');
  if (outputs !== s.in_channels && outputs !== 2 * s.in_channels)
    throw unsupported(transformer.location, `sets "out_channels" to ${outputs}`);
  return {
    width,
    depth: s.num_layers,
    heads: s.num_attention_heads,
    hidden: 4 * width,
    activation: ACTIVATIONS[s.activation_fn],
    side: s.sample_size,
    latent: s.in_channels,
    outputs,
    patch: s.patch_size,
    classes: s.num_embeds_ada_norm,
    attentionBias: s.attention_bias,
    epsilon: s.norm_eps,
    affine: s.norm_elementwise_affine,
  };
}

export function build(parts: Record<keyof typeof LAYOUT.others, Part>, index: Record<string, unknown>) {
  const config = ditConfig(parts.transformer);
  const schedule = settingsOf(parts.scheduler, SCHEDULE, SCHEDULE_OTHERS);
  const forward = publishedDit(parts.transformer.p, config);
  const { side, patch, depth, latent } = config;

  function sample(request: LatentRequest<typeof OPTIONS>) {
    const { steps, guidance, table } = request.options;
    const { device } = request.latents;
    const B = request.latents.dim(0);
    checkNumber("steps", steps, { ...OPTIONS.steps, max: schedule.num_train_timesteps });
    const { times, cleanOf, advance } = ddim(schedule, steps);
    const classes = request.attributes(guidance);
    const levels = levelsOf(table);
    const batch = classes.dim(0) * B;
    const tokens = (side / patch) ** 2;
    const reused = levels.length
      ? new BranchCache(device, config, batch, tokens, stretched(levels, steps, 2 * depth))
      : undefined;
    const predict = (x: Tensor, step: number): Tensor =>
      cleanOf(x, guide(forward(x, times[step] as number, classes, reused?.at(step)), B, guidance), step);
    return flowSteps(request, times, predict, 1, advance);
  }

  const network: GeneratorNetwork = { grid: side, codes: 0, latent, sample };
  return { ...network, forward, conditions: [classesOf(index.id2label, config.classes)] };
}
