/** diffusers' Flux2KleinPipeline: rectified flow under a prompt, which may be an instruction about other pictures. */
import type { OptionValues } from "../../../contract/options.ts";
import { invalidModel } from "../../../contract/schema.ts";
import type { ChoiceOption, EditKind } from "../../../contract/types.ts";
import type { Tensor } from "../../device/device.ts";
import { linesOf } from "../../ops/bands.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { denoisingSteps } from "../../sampling/denoising.ts";
import { torchNoise } from "../../sampling/noise.ts";
import { guidanceOption, stepsOption, textOption } from "../../sampling/options.ts";
import { inBands } from "../blocks.ts";
import { type Components, diffusersModel, diffusersScheduler, type Submodel } from "../components.ts";
import type { DiffusionNetwork, EncodedRequest } from "../diffusion.ts";
import { QWEN_ENCODER } from "../qwen/config.ts";
import { QWEN_TOKENIZER } from "../qwen/tokenizer.ts";
import { ALIASES } from "./aliases.ts";
import { patchColours } from "./colours.ts";
import { fluxConfig, schedulerOf } from "./config.ts";
import { promptEncoder, TEXT_LENGTH } from "./text.ts";
import { type Context, fluxTransformer, rotationsOf } from "./transformer.ts";

const STEPS = "Passes of the transformer.";

export const OPTIONS = {
  prompt: {
    ...textOption("Prompt", "What to draw, or what to do with a picture. About 350 words are read."),
    prominent: true,
  },
  negativePrompt: {
    ...textOption("Negative prompt", "What guidance pushes away from. Without guidance, it is not read."),
    prominent: true,
  },
  steps: stepsOption(50, STEPS),
  scheduler: {
    type: "choice",
    values: ["euler"],
    default: "euler",
    label: "Scheduler",
    help: "Euler's method on a rectified flow.",
  } satisfies ChoiceOption,
  guidance: guidanceOption(4, "How hard to push towards the prompt. 1 or less is no push."),
};

const UNGUIDED = "A distilled model has no guidance, and does not read this.";

/** As its card has them. */
const DISTILLED = {
  negativePrompt: textOption("Negative prompt", UNGUIDED),
  steps: stepsOption(4, STEPS),
  guidance: guidanceOption(1, UNGUIDED),
};

export const EDITS: EditKind[] = [];

export const COMPONENTS = {
  autoencoder: ["vae", diffusersModel("AutoencoderKLFlux2")],
  others: {
    text_encoder: QWEN_ENCODER,
    tokenizer: QWEN_TOKENIZER,
    transformer: { ...diffusersModel("Flux2Transformer2DModel"), aliases: ALIASES },
    scheduler: diffusersScheduler("FlowMatchEulerDiscreteScheduler"),
  },
  inTurns: ["text_encoder", "transformer"],
} satisfies Components;

/** 1,024 px, in the published autoencoder's latents. */
const SIDE = 64;

/** The area is diffusers'. The count is the most that FLUX.2's authors name. */
const REFERENCES = { count: 10, maxPixels: 1024 ** 2 };

type Parts = Record<keyof typeof COMPONENTS.others, Submodel>;
type Values = OptionValues<typeof OPTIONS>;

export function build(parts: Parts, index: Record<string, unknown>): DiffusionNetwork {
  const { p, location } = parts.transformer;
  const config = fluxConfig(parts.transformer);
  const schedulerFor = schedulerOf(parts.scheduler);
  const encoder = promptEncoder(parts.text_encoder, parts.tokenizer);
  if (encoder.width !== config.textWidth)
    throw invalidModel(location, 'has a "joint_attention_dim" that does not fit its text encoder');
  const { forward, modulationsAt, embedText } = fluxTransformer(p, config);
  const distilled = index.is_distilled === true;

  const textsOf = ({ prompt, negativePrompt, guidance }: Values): string[] =>
    guidance > 1 && !distilled ? [prompt, negativePrompt] : [prompt];

  /** One for each text. */
  function contextsOf({ device, shape: [, H, W, C], embeddings, references = [] }: EncodedRequest<unknown>): Context[] {
    const shared = {
      references: references.map(({ latents }) => device.upload(latents, [1, latents.length / C, C])),
      rotations: rotationsOf(device, config, TEXT_LENGTH, [[H, W], ...references.map(({ size }) => size)]),
    };
    return (embeddings?.text_encoder ?? []).map(({ states }) => ({
      ...shared,
      text: device.scope(() => embedText(device.upload(states, [1, TEXT_LENGTH, config.textWidth]))),
    }));
  }

  function denoise(request: EncodedRequest<typeof OPTIONS>) {
    const { device, options } = request;
    const { steps, guidance } = options;
    const [, H, W, C] = request.shape;
    const [positive, negative] = contextsOf(request) as [Context, Context?];

    function predict(sample: Tensor, timestep: number): Tensor {
      const modulations = modulationsAt(device, timestep);
      const velocityBy = (context: Context): Tensor =>
        inBands((picture) => [forward(linesOf(picture).view(1, H * W, C), modulations, context).view(1, H, W, C)])(
          sample,
        );
      const velocity = velocityBy(positive); // [B, H, W, C]
      return negative ? weightedSum(guidance, velocity, 1 - guidance, velocityBy(negative)) : velocity;
    }
    return denoisingSteps(request, schedulerFor(steps, H * W), torchNoise(request), predict);
  }

  return {
    latent: config.channels,
    sampleSize: [SIDE, SIDE],
    sizeMultiple: 1,
    options: distilled ? DISTILLED : {},
    textEncoders: { text_encoder: encoder },
    textsOf,
    references: REFERENCES,
    denoise,
    coloursOf: patchColours(p, config.channels),
  };
}
