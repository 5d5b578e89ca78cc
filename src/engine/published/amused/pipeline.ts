/** aMUSEd (Patil et al., 2024), from a diffusers folder: masked decoding under a text prompt. */
import type { GeneratorNetwork, Request } from "../../generators/generator.ts";
import { neededBranches } from "../../sampling/guidance.ts";
import { decodeMasked, MASKED_OPTIONS, type Predict } from "../../sampling/masked.ts";
import { drawOptions, guidanceOption, stepsOption, textOption } from "../../sampling/options.ts";
import { inSinglePrecision } from "../../sampling/schedulers/masking.ts";
import { MERGING_OPTIONS, randomMergings } from "../../sampling/token-merging.ts";
import { CLIP_ENCODER, clipConfig } from "../clip/config.ts";
import { clipTextEncoder } from "../clip/text-encoder.ts";
import { CLIP_TOKENIZER, clipTokenizer } from "../clip/tokenizer.ts";
import { diffusersModel, diffusersScheduler, type PipelineModule, type Submodel } from "../components.ts";
import { schedulerConfig, uvitConfig } from "./config.ts";
import { type UVit, uvit } from "./uvit.ts";

export const OPTIONS = {
  prompt: { ...textOption("Prompt", "What to draw. CLIP reads about the first 60 words."), prominent: true },
  negativePrompt: { ...textOption("Negative prompt", "What guidance pushes away from."), prominent: true },
  ...MASKED_OPTIONS,
  ...drawOptions({ guidance: 10, temperature: 1 }),
  steps: stepsOption(12, MASKED_OPTIONS.steps.help),
  guidance: guidanceOption(10, "How hard to push towards the prompt. 1 is no push."),
  ...MERGING_OPTIONS,
};

export const COMPONENTS = {
  autoencoder: ["vqvae", diffusersModel("VQModel")],
  others: {
    transformer: diffusersModel("UVit2DModel"),
    scheduler: diffusersScheduler("AmusedScheduler"),
    text_encoder: CLIP_ENCODER,
    tokenizer: CLIP_TOKENIZER,
  },
} satisfies PipelineModule["COMPONENTS"];

type Parts = Record<keyof typeof COMPONENTS.others, Submodel>;

/** After the picture's width and height: the corner of its crop, and an aesthetic score. */
const MICRO_CONDITIONS = [0, 0, 6];

export function build({ transformer, scheduler, text_encoder, tokenizer }: Parts) {
  const { mask_token_id: mask, masking_schedule: schedule } = schedulerConfig(scheduler);
  const clip = clipConfig(text_encoder);
  const config = uvitConfig(transformer, clip, mask);
  const { grid, codes } = config;
  const tokenized = clipTokenizer(tokenizer, clip.positions);
  const tokenize = (text: string): number[] => tokenized(text).ids;
  const textEncoder = clipTextEncoder(text_encoder.p, clip);
  const prompted = uvit(transformer.p.biased(config.bias), config);

  function sample({ options, seed, canvas, tokenizer }: Request<typeof OPTIONS>) {
    const { prompt, negativePrompt, steps } = options;
    const side = grid * tokenizer.stride;
    const networkFor = (guidance: number): UVit => {
      const texts = prompt === negativePrompt ? [prompt] : neededBranches(prompt, negativePrompt, [guidance]);
      return prompted(textEncoder(canvas.tokens.device, texts.map(tokenize)), [side, side, ...MICRO_CONDITIONS]);
    };
    const guidances = new Set([options.guidance, ...(options.zigzag ? [options.zigzagGuidance] : [])]);
    const byGuidance = new Map([...guidances].map((guidance) => [guidance, networkFor(guidance)]));
    const predict: Predict = (guidance, rng) => {
      const mergings = randomMergings(grid / (config.halved ? 2 : 1), options.merge, options.mergeBlocks, rng);
      return (byGuidance.get(guidance) as UVit)(canvas.tokens, mergings);
    };
    // diffusers gives the first step the whole noise, where ours has already faded by one step's share.
    const taken = Math.min(steps, canvas.open);
    const orderNoise = (options.orderNoise * taken) / Math.max(1, taken - 1);
    return decodeMasked(predict, canvas, { ...options, orderNoise }, seed, inSinglePrecision);
  }

  const network: GeneratorNetwork = { grid, codes, defaults: { schedule }, sample };
  return { ...network, tokenize, textEncoder, prompted };
}
