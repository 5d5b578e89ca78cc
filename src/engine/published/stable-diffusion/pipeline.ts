/** diffusers' Stable Diffusion, SDXL and LCM pipelines. Each also does the work of its Img2Img and Inpaint relatives. */
import type { EditKind } from "../../../contract/types.ts";
import { CLIP_ENCODER, CLIP_STATES } from "../clip/config.ts";
import { CLIP_TOKENIZER } from "../clip/tokenizer.ts";
import { diffusersModel, type PipelineModule, type Submodel } from "../components.ts";
import { CORRECTIONS, SCHEDULER, type StockPipeline, schedulerOptions } from "../schedulers.ts";
import { SD_COLOURS, SDXL_COLOURS } from "./colours.ts";
import { stableDiffusion } from "./network.ts";
import { type Declared, familyOptions, PRESETS } from "./options.ts";
import { poolingEncoder, statesEncoder } from "./text.ts";

const EDITS: EditKind[] = ["mask"];

const COMPONENTS = {
  autoencoder: ["vae", diffusersModel("AutoencoderKL", "AutoencoderTiny")],
  others: {
    unet: diffusersModel("UNet2DConditionModel"),
    scheduler: SCHEDULER,
    text_encoder: CLIP_STATES,
    tokenizer: CLIP_TOKENIZER,
  },
  // The second prepares pictures for the first, or for the third, which only IP-Adapters use.
  skipped: ["safety_checker", "feature_extractor", "image_encoder"],
} satisfies PipelineModule["COMPONENTS"];

type Parts = Record<keyof typeof COMPONENTS.others, Submodel>;
type Index = Record<string, unknown>;

const withOneEncoder = (declared: Declared, plain: StockPipeline) =>
  ({
    OPTIONS: declared,
    EDITS,
    COMPONENTS,
    build: (parts: Parts, index: Index) =>
      stableDiffusion(parts, index, {
        declared,
        textEncoders: { text_encoder: statesEncoder(parts.text_encoder, parts.tokenizer, "last") },
        zeroNegative: false,
        strength: { image: 0.8, mask: 1 },
        stock: { plain, mask: { corrections: CORRECTIONS.inpainting } },
        colours: SD_COLOURS,
      }),
  }) satisfies PipelineModule;

export const sdPipeline = {
  ...withOneEncoder(familyOptions(schedulerOptions("pndm", 50), 7.5), { corrections: CORRECTIONS.stableDiffusion }),
  PRESETS,
} satisfies PipelineModule;

export const lcmPipeline = withOneEncoder(familyOptions(schedulerOptions("lcm", 4), 8.5), { respaced: true });

const SDXL_OPTIONS = familyOptions(schedulerOptions("euler", 50), 5);

export const sdxlPipeline = {
  OPTIONS: SDXL_OPTIONS,
  PRESETS,
  EDITS,
  COMPONENTS: {
    ...COMPONENTS,
    others: { ...COMPONENTS.others, text_encoder_2: CLIP_ENCODER, tokenizer_2: CLIP_TOKENIZER },
  },
  build: (parts: Parts & Record<"text_encoder_2" | "tokenizer_2", Submodel>, index: Index) =>
    stableDiffusion(parts, index, {
      declared: SDXL_OPTIONS,
      textEncoders: {
        text_encoder: statesEncoder(parts.text_encoder, parts.tokenizer, "penultimate"),
        text_encoder_2: poolingEncoder(parts.text_encoder_2, parts.tokenizer_2),
      },
      zeroNegative: index.force_zeros_for_empty_prompt !== false,
      strength: { image: 0.3, mask: 0.9999 },
      stock: { plain: {}, mask: {} },
      colours: SDXL_COLOURS,
    }),
} satisfies PipelineModule;
