/** The configurations of diffusers' UVit2DModel and AmusedScheduler. */
import * as v from "valibot";
import { count } from "../../../contract/schema.ts";
import type { ClipConfig } from "../clip/text-encoder.ts";
import type { Submodel } from "../components.ts";
import { checkHeads, flag, ignored, oneOf, positive, readConfig, size, unsupported } from "../config.ts";
import type { UVitConfig } from "./uvit.ts";

const SCHEDULE = { mask_token_id: count(2 ** 17), masking_schedule: oneOf("cosine", "linear") };
const SETTINGS = {
  hidden_size: size(1024),
  num_hidden_layers: size(22, 128),
  num_attention_heads: size(16),
  intermediate_size: size(2816),
  vocab_size: size(8256, 2 ** 17),
  codebook_size: size(8192, 65536),
  in_channels: size(768),
  sample_size: size(64, 128),
  block_out_channels: size(768, 2048),
  num_res_blocks: size(3, 64),
  block_num_heads: size(12),
  encoder_hidden_size: size(768),
  cond_embed_dim: size(768),
  micro_cond_embed_dim: size(1280),
  micro_cond_encode_dim: v.optional(v.pipe(count(4096), v.multipleOf(2)), 256),
  layer_norm_eps: positive(1e-6),
  use_bias: flag(false),
  ln_elementwise_affine: flag(true),
  downsample: flag(false),
  upsample: flag(false),
};

export const schedulerConfig = (scheduler: Submodel) => readConfig(scheduler, SCHEDULE);

/** It must agree with the text encoder, and with the scheduler's id for the mask. */
export function uvitConfig(transformer: Submodel, clip: ClipConfig, mask: number): UVitConfig {
  const s = readConfig(transformer, SETTINGS, ignored("hidden_dropout", "attention_dropout"));
  const conflicts = {
    '"upsample" that does not undo its "downsample"':
      s.upsample !== s.downsample || (s.downsample && s.sample_size % 2),
    '"vocab_size" without a row of its own for the mask': mask < s.codebook_size || mask >= s.vocab_size,
    '"micro_cond_embed_dim" for other than five numbers': s.micro_cond_embed_dim !== 5 * s.micro_cond_encode_dim,
    '"encoder_hidden_size" that is not its text encoder\'s': s.encoder_hidden_size !== clip.width,
    '"cond_embed_dim" that is not its text encoder\'s': s.cond_embed_dim !== clip.projection,
  };
  for (const [what, found] of Object.entries(conflicts))
    if (found) throw unsupported(transformer.location, `has a setting ${what}`);
  checkHeads(transformer.location, "num_attention_heads", s.num_attention_heads, s.hidden_size);
  checkHeads(transformer.location, "block_num_heads", s.block_num_heads, s.block_out_channels);
  return {
    grid: s.sample_size,
    width: s.hidden_size,
    depth: s.num_hidden_layers,
    heads: s.num_attention_heads,
    hidden: s.intermediate_size,
    vocabSize: s.vocab_size,
    embedding: s.in_channels,
    codes: s.codebook_size,
    mask,
    halved: s.downsample,
    text: clip.width,
    pooled: clip.projection,
    micro: s.micro_cond_encode_dim,
    bias: s.use_bias,
    epsilon: s.layer_norm_eps,
    affine: s.ln_elementwise_affine,
    outer: { width: s.block_out_channels, depth: s.num_res_blocks, heads: s.block_num_heads },
  };
}
