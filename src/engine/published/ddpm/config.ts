/** The config.json of diffusers' UNet2DModel. */
import * as v from "valibot";
import { count, invalidModel } from "../../../contract/schema.ts";
import type { Submodel } from "../components.ts";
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
import type { UNetConfig } from "./unet.ts";

const side = count(2048);
const DOWN = ["DownBlock2D", "AttnDownBlock2D"] as const;
const UP = ["UpBlock2D", "AttnUpBlock2D"] as const;

const SETTINGS = {
  sample_size: v.union([side, v.strictTuple([side, side])]),
  in_channels: v.optional(v.picklist([1, 3]), 3),
  out_channels: size(3),
  block_out_channels: sizes(224, 448, 672, 896),
  layers_per_block: size(2, 16),
  down_block_types: v.optional(v.array(v.picklist(DOWN)), [DOWN[0], DOWN[1], DOWN[1], DOWN[1]]),
  up_block_types: v.optional(v.array(v.picklist(UP)), [UP[1], UP[1], UP[1], UP[0]]),
  mid_block_type: v.optional(v.union([v.literal("UNetMidBlock2D"), v.null()]), "UNetMidBlock2D"),
  add_attention: flag(true),
  attention_head_dim: v.optional(v.union([count(4096), v.null()]), 8),
  norm_num_groups: size(32),
  attn_norm_num_groups: v.nullish(count(4096)),
  norm_eps: positive(1e-5),
  downsample_padding: v.optional(v.picklist([0, 1]), 1),
  center_input_sample: flag(false),
  time_embedding_dim: v.nullish(count(2 ** 14)),
  flip_sin_to_cos: flag(true),
  freq_shift: v.optional(v.picklist([0, 1]), 0),
};
const OTHERS = {
  act_fn: oneOf("silu", "swish"),
  time_embedding_type: fixed("positional"),
  resnet_time_scale_shift: fixed("default"),
  downsample_type: fixed("conv"),
  upsample_type: fixed("conv"),
  mid_block_scale_factor: fixed(1),
  class_embed_type: fixed(null),
  num_class_embeds: fixed(null),
  ...ignored("dropout", "num_train_timesteps"), // The second sizes a learned time embedding alone.
};

/** What the sides of a sample must be multiples of, so that each skip fits what comes up to meet it. */
export const multipleOf = (widths: number[]): number => 2 ** (widths.length - 1);

function checkSizes(location: string, s: Config<typeof SETTINGS>): void {
  const widths = s.block_out_channels;
  const multiple = multipleOf(widths);
  if (s.out_channels !== s.in_channels)
    throw unsupported(location, `sets "out_channels" to ${s.out_channels}`, `It must be ${s.in_channels}.`);
  checkLevels(location, s, ["down_block_types", "up_block_types"], widths.length);
  if ([s.sample_size].flat().some((length) => length % multiple))
    throw invalidModel(location, `has a "sample_size" that is not a multiple of ${multiple}`);
  checkGroups(location, widths, s.norm_num_groups);
  if ((widths.at(-1) as number) % (s.attn_norm_num_groups ?? 1))
    throw unsupported(location, 'has an "attn_norm_num_groups" that divides its channels unevenly');
}

function checkAttention(location: string, { widths, downAttends, upAttends, middle, headWidth }: UNetConfig): void {
  const last = widths.length - 1;
  const attending = widths.filter((_, i) => downAttends[i] || upAttends[last - i] || (i === last && middle?.attention));
  for (const width of attending) {
    if (width % (headWidth ?? width))
      throw unsupported(location, 'has an "attention_head_dim" that divides its channels unevenly');
    checkHeads(location, "attention_head_dim", width / (headWidth ?? width), width);
  }
}

export function unetConfig(unet: Submodel): UNetConfig {
  const s = readConfig(unet, SETTINGS, OTHERS);
  checkSizes(unet.location, s);
  const blocks = {
    groups: s.norm_num_groups,
    epsilon: s.norm_eps,
    headWidth: s.attention_head_dim ?? undefined,
  };
  const attention = s.add_attention ? { ...blocks, groups: s.attn_norm_num_groups ?? blocks.groups } : undefined;
  const config: UNetConfig = {
    ...blocks,
    sampleSize: typeof s.sample_size === "number" ? [s.sample_size, s.sample_size] : s.sample_size,
    channels: s.in_channels,
    widths: s.block_out_channels,
    depth: s.layers_per_block,
    downAttends: s.down_block_types.map((type) => type === "AttnDownBlock2D"),
    upAttends: s.up_block_types.map((type) => type === "AttnUpBlock2D"),
    middle: s.mid_block_type ? { attention } : undefined,
    downsamplePadding: s.downsample_padding,
    centresInput: s.center_input_sample,
    timeWidth: s.time_embedding_dim ?? 4 * (s.block_out_channels[0] as number),
    cosinesFirst: s.flip_sin_to_cos,
    frequencyShift: s.freq_shift,
  };
  checkAttention(unet.location, config);
  return config;
}
