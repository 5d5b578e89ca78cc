/** aMUSEd (Patil et al., 2024), from a diffusers folder: masked decoding under a text prompt. */
import * as v from "valibot";
import type { GeneratorNetwork, PipelineMethod, Request } from "../../generators/generator.ts";
import { weighed } from "../../sampling/guidance.ts";
import { decodeMasked, MASKED_OPTIONS, type Predict } from "../../sampling/masked.ts";
import { drawOptions, guidanceOption, stepsOption, textOption } from "../../sampling/options.ts";
import { inSinglePrecision } from "../../sampling/schedulers/masking.ts";
import { MERGING_OPTIONS, randomMergings } from "../../sampling/token-merging.ts";
import { diffusersModel, type Part, scheduler } from "../../weights/checkpoint.ts";
import { count } from "../../weights/manifest.ts";
import { clipText } from "../clip/text-encoder.ts";
import { CLIP_ENCODER, CLIP_TOKENIZER, clipConfig, clipTokenizer } from "../clip/tokenizer.ts";
import { checkHeads, flag, inert, oneOf, positive, settingsOf, size, unsupported } from "../config.ts";
import { type UVit, type UVitConfig, uvit } from "./uvit.ts";

export const OPTIONS = {
  prompt: { ...textOption("Prompt", "What to draw. CLIP reads about the first 60 words."), prominent: true },
  negativePrompt: { ...textOption("Negative prompt", "What guidance pushes away from."), prominent: true },
  ...MASKED_OPTIONS,
  ...drawOptions({ guidance: 10, temperature: 1 }),
  steps: stepsOption(12, MASKED_OPTIONS.steps.help),
  guidance: guidanceOption(10, "How hard to push towards the prompt. 1 is no push."),
  ...MERGING_OPTIONS,
};

export const LAYOUT = {
  autoencoder: ["vqvae", diffusersModel("VQModel")],
  others: {
    transformer: diffusersModel("UVit2DModel"),
    scheduler: scheduler("AmusedScheduler"),
    text_encoder: CLIP_ENCODER,
    tokenizer: CLIP_TOKENIZER,
  },
} satisfies PipelineMethod["LAYOUT"];

type Parts = Record<keyof typeof LAYOUT.others, Part>;

/** After the picture's width and height: the corner of its crop, and an aesthetic score. */
const MICRO_CONDITIONS = [0, 0, 6];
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

function networksOf({ transformer, scheduler, text_encoder, tokenizer }: Parts) {
  const s = settingsOf(transformer, SETTINGS, inert("hidden_dropout", "attention_dropout"));
  const { mask_token_id: mask, masking_schedule } = settingsOf(scheduler, SCHEDULE);
  const clip = clipConfig(text_encoder);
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
  const config: UVitConfig = {
    width: s.hidden_size,
    depth: s.num_hidden_layers,
    heads: s.num_attention_heads,
    hidden: s.intermediate_size,
    words: s.vocab_size,
    embedding: s.in_channels,
    codes: s.codebook_size,
    mask,
    halved: s.downsample,
    text: clip.width,
    pooled: clip.projection,
    micro: s.micro_cond_encode_dim,
    epsilon: s.layer_norm_eps,
    affine: s.ln_elementwise_affine,
    outer: { width: s.block_out_channels, depth: s.num_res_blocks, heads: s.block_num_heads },
  };
  return {
    config,
    grid: s.sample_size,
    schedule: masking_schedule,
    tokenize: clipTokenizer(tokenizer, clip.positions),
    read: clipText(text_encoder.p, clip),
    prompted: uvit(transformer.p.biased(s.use_bias), config),
  };
}

export function build(parts: Parts): GeneratorNetwork & ReturnType<typeof networksOf> {
  const networks = networksOf(parts);
  const { config, grid, schedule, tokenize, read, prompted } = networks;

  function sample({ options, seed, canvas, tokenizer }: Request<typeof OPTIONS>) {
    const { prompt, negativePrompt, steps } = options;
    const side = grid * tokenizer.stride;
    const networkFor = (guidance: number): UVit => {
      const texts = prompt === negativePrompt ? [prompt] : weighed(prompt, negativePrompt, [guidance]);
      return prompted(read(canvas.tokens.device, texts.map(tokenize)), [side, side, ...MICRO_CONDITIONS]);
    };
    const guidances = new Set([options.guidance, ...(options.zigzag ? [options.zigzagGuidance] : [])]);
    const byGuidance = new Map([...guidances].map((guidance) => [guidance, networkFor(guidance)]));
    const predict: Predict = (guidance, dice) => {
      const mergings = randomMergings(grid / (config.halved ? 2 : 1), options.merge, options.mergeBlocks, dice);
      return (byGuidance.get(guidance) as UVit)(canvas.tokens, mergings);
    };
    // diffusers gives the first step the whole noise, where ours has already faded by one step's share.
    const taken = Math.min(steps, canvas.open);
    const orderNoise = (options.orderNoise * taken) / Math.max(1, taken - 1);
    return decodeMasked(predict, canvas, { ...options, orderNoise }, seed, inSinglePrecision);
  }

  return { ...networks, codes: config.codes, defaults: { schedule }, sample };
}
