/** The config.json of diffusers' UNet2DConditionModel. */
import * as v from "valibot";
import { count, invalidModel } from "../../../contract/schema.ts";
import { range } from "../../ops/indexing.ts";
import type { Component } from "../../weights/checkpoint.ts";
import {
  type Config,
  checkGroups,
  checkHeads,
  checkLevels,
  fixed,
  flag,
  ignored,
  oneOf,
  positive,
  readConfig,
  size,
  sizes,
  unsupported,
} from "../config.ts";
import type { SpatialTransformerConfig } from "./transformer.ts";
import type { ConditionalUNetConfig } from "./unet.ts";

const side = count(256);
const DOWN = ["DownBlock2D", "CrossAttnDownBlock2D"] as const;
const UP = ["UpBlock2D", "CrossAttnUpBlock2D"] as const;
const MIDDLE = ["UNetMidBlock2DCrossAttn", "UNetMidBlock2D"] as const;

/** One value for all, or a list with one for each. */
const each = <Schema extends v.GenericSchema>(schema: Schema) => v.union([schema, v.array(schema)]);
const depths = each(each(count(32)));

const SETTINGS = {
  sample_size: v.union([side, v.strictTuple([side, side])]),
  in_channels: size(4, 256),
  out_channels: size(4, 256),
  block_out_channels: sizes(320, 640, 1280, 1280),
  layers_per_block: size(2, 16),
  down_block_types: v.optional(v.array(v.picklist(DOWN)), [DOWN[1], DOWN[1], DOWN[1], DOWN[0]]),
  up_block_types: v.optional(v.array(v.picklist(UP)), [UP[0], UP[1], UP[1], UP[1]]),
  mid_block_type: v.optional(v.nullable(v.picklist(MIDDLE)), MIDDLE[0]),
  cross_attention_dim: size(1280),
  /** Despite its name, the number of heads. */
  attention_head_dim: v.optional(each(count(256)), 8),
  transformer_layers_per_block: v.optional(depths, 1),
  reverse_transformer_layers_per_block: v.nullish(depths),
  only_cross_attention: v.optional(each(v.boolean()), false),
  use_linear_projection: flag(false),
  norm_num_groups: size(32),
  norm_eps: positive(1e-5),
  flip_sin_to_cos: flag(true),
  freq_shift: v.optional(v.picklist([0, 1]), 0),
  time_embedding_dim: v.nullish(count(2 ** 14)),
  time_cond_proj_dim: v.nullish(count(4096)),
  addition_embed_type: v.nullish(v.literal("text_time")),
  addition_time_embed_dim: v.nullish(count(4096)),
  projection_class_embeddings_input_dim: v.nullish(count(2 ** 14)),
};
const OTHERS = {
  act_fn: oneOf("silu", "swish"),
  attention_type: fixed("default"),
  center_input_sample: fixed(false),
  class_embed_type: fixed(null),
  class_embeddings_concat: fixed(false),
  conv_in_kernel: fixed(3),
  conv_out_kernel: fixed(3),
  downsample_padding: fixed(1),
  dual_cross_attention: fixed(false),
  encoder_hid_dim: fixed(null),
  encoder_hid_dim_type: fixed(null),
  mid_block_scale_factor: fixed(1),
  num_attention_heads: fixed(null),
  num_class_embeds: fixed(null),
  resnet_time_scale_shift: fixed("default"),
  time_embedding_act_fn: fixed(null),
  time_embedding_type: fixed("positional"),
  timestep_post_act: fixed(null),
  ...ignored("dropout", "upcast_attention"),
  // A trainer's moving average leaves these.
  ...ignored("decay", "inv_gamma", "min_decay", "optimization_step", "power", "update_after_step", "use_ema_warmup"),
  // These reach only kinds of block that are refused above.
  ...ignored("addition_embed_type_num_heads", "cross_attention_norm", "mid_block_only_cross_attention"),
  ...ignored("resnet_out_scale_factor", "resnet_skip_time_act"),
};
const BY_LEVEL = [
  "down_block_types",
  "up_block_types",
  "attention_head_dim",
  "only_cross_attention",
  "transformer_layers_per_block",
  "reverse_transformer_layers_per_block",
] as const;

type Settings = Config<typeof SETTINGS>;

const at = <T>(values: T | T[], i: number): T => (Array.isArray(values) ? values[i] : values) as T;

function checkSizes(location: string, s: Settings): void {
  const widths = s.block_out_channels;
  checkLevels(location, s, BY_LEVEL, widths.length);
  checkGroups(location, widths, s.norm_num_groups);
  const allowed = [s.out_channels, 2 * s.out_channels + 1];
  if (!allowed.includes(s.in_channels))
    throw unsupported(location, `sets "in_channels" to ${s.in_channels}`, `It must be ${allowed.join(" or ")}.`);
}

function addedOf(location: string, s: Settings): ConditionalUNetConfig["added"] {
  const { projection_class_embeddings_input_dim: width, addition_time_embed_dim: sizeWidth } = s;
  if (!s.addition_embed_type) return undefined;
  if (width && sizeWidth) return { width, sizeWidth };
  const name = width ? "addition_time_embed_dim" : "projection_class_embeddings_input_dim";
  throw invalidModel(location, `lacks the setting "${name}"`);
}

function transformersOf(location: string, s: Settings): Pick<ConditionalUNetConfig, "down" | "up" | "middle"> {
  const levels = range(s.block_out_channels.length);
  const last = levels.length - 1;

  function transformer(level: number, depth: number | undefined, onlyCrossAttention: boolean) {
    const width = s.block_out_channels[level] as number;
    const heads = at(s.attention_head_dim, level);
    checkHeads(location, "attention_head_dim", heads, width);
    if (!depth) throw invalidModel(location, 'lists too few "transformer_layers_per_block" for one of its levels');
    return {
      width,
      depth,
      heads,
      textWidth: s.cross_attention_dim,
      groups: s.norm_num_groups,
      linearProjection: s.use_linear_projection,
      onlyCrossAttention,
    } satisfies SpatialTransformerConfig;
  }
  const ofLevel = (level: number, blocks: number, depths: number | number[]) =>
    range(blocks).map((i) => transformer(level, at(depths, i), at(s.only_cross_attention, level)));
  const downDepths = (level: number) => at(s.transformer_layers_per_block, level);
  const reversed = s.reverse_transformer_layers_per_block;
  const upDepths = (level: number) => (reversed ? at(reversed, last - level) : downDepths(level));

  const attendsInMiddle = s.mid_block_type === "UNetMidBlock2DCrossAttn";
  const middle = attendsInMiddle ? { transformer: transformer(last, at(downDepths(last), 0), false) } : {};
  return {
    down: levels.map((level) =>
      s.down_block_types[level] === "DownBlock2D" ? [] : ofLevel(level, s.layers_per_block, downDepths(level)),
    ),
    up: levels.map((level) =>
      s.up_block_types[last - level] === "UpBlock2D" ? [] : ofLevel(level, s.layers_per_block + 1, upDepths(level)),
    ),
    middle: s.mid_block_type ? middle : undefined,
  };
}

/** Files from before diffusers 0.9 may give too small a size, which its pipelines correct. */
function sampleSizeOf({ sample_size: size }: Settings, version: unknown): [height: number, width: number] {
  if (typeof size !== "number") return size;
  const side = /^0\.[0-8]\./.test(String(version)) ? Math.max(64, size) : size;
  return [side, side];
}

export function conditionalUnetConfig(unet: Pick<Component, "config" | "location">): ConditionalUNetConfig {
  const s = readConfig(unet, SETTINGS, OTHERS);
  checkSizes(unet.location, s);
  return {
    sampleSize: sampleSizeOf(s, unet.config._diffusers_version),
    inputs: s.in_channels,
    outputs: s.out_channels,
    widths: s.block_out_channels,
    depth: s.layers_per_block,
    groups: s.norm_num_groups,
    epsilon: s.norm_eps,
    downsamplePadding: 1,
    textWidth: s.cross_attention_dim,
    ...transformersOf(unet.location, s),
    timeWidth: s.time_embedding_dim ?? 4 * (s.block_out_channels[0] as number),
    cosinesFirst: s.flip_sin_to_cos,
    frequencyShift: s.freq_shift,
    guidanceWidth: s.time_cond_proj_dim ?? undefined,
    added: addedOf(unet.location, s),
  };
}
