/** Latent diffusion under a text: the loop that diffusers' Stable Diffusion, SDXL and LCM pipelines have in common. */
import type { Tensor } from "../../device/device.ts";
import { concatChannels } from "../../ops/bands.ts";
import { weightedSum } from "../../ops/elementwise.ts";
import { denoisingSteps } from "../../sampling/denoising.ts";
import { torchNoise } from "../../sampling/noise.ts";
import type { Submodel } from "../components.ts";
import type { AskedStrength, DiffusionNetwork, EncodedRequest } from "../diffusion.ts";
import { colourLayer, type LatentColours } from "../latent-colours.ts";
import { type StockPipeline, schedulersOf } from "../schedulers.ts";
import { conditionalUnetConfig } from "./config.ts";
import { type Declared, distilledDefaults, PRESETS, settleStrength, type Values } from "./options.ts";
import { startOf } from "./start.ts";
import { type Clip, checkEncoders, conditioningOf } from "./text.ts";
import { conditionalUnet } from "./unet.ts";

/** What sets one of diffusers' classes apart. */
export interface Family {
  declared: Declared;
  /** By component, in the order in which their states are joined. */
  textEncoders: Record<string, Clip>;
  /** Whether an empty negative prompt is zeros, and not the encoding of no words. */
  zeroNegative: boolean;
  /** The default strengths. */
  strength: { image: number; mask: number };
  /** For a call with a mask, and for any other. */
  stock: { mask: StockPipeline; plain: StockPipeline };
  colours: LatentColours;
}

/** At the published widths, the queries, keys and values of more would not fit WebGPU's default binding. */
const MAX_LATENTS = 2 ** 15;

export function stableDiffusion(
  parts: Record<"unet" | "scheduler", Submodel>,
  index: Record<string, unknown>,
  family: Family,
) {
  const { declared, textEncoders } = family;
  const config = conditionalUnetConfig(parts.unet);
  checkEncoders(parts.unet.location, config, Object.values(textEncoders));
  const schedulers = schedulersOf(parts.scheduler, declared);
  const unet = conditionalUnet(parts.unet.p, config);
  const inpaints = config.inputs > config.outputs;
  const stockFor = (masked: boolean): StockPipeline => (masked || inpaints ? family.stock.mask : family.stock.plain);
  /** A U-Net that is told the guidance has both branches in its weights. */
  const isGuided = ({ guidance }: Values): boolean => guidance > 1 && !config.guidanceWidth;

  function textsOf(options: Values): string[] {
    const { prompt, negativePrompt } = options;
    return isGuided(options) && (negativePrompt || !family.zeroNegative) ? [prompt, negativePrompt] : [prompt];
  }

  function settle(options: Values, asked: AskedStrength) {
    const usual = asked.masked ? family.strength.mask : family.strength.image;
    const runsAllSteps = stockFor(asked.masked).respaced && options.scheduler === "lcm";
    if (runsAllSteps) return { steps: options.steps, strength: asked.strength ?? usual };
    return settleStrength(options.steps, usual, asked, schedulers.options.steps.max);
  }

  function denoise(request: EncodedRequest<Declared>) {
    const { options, strength, mask } = request;
    const { guidance } = options;
    const scheduler = schedulers.create(options, strength, stockFor(!!mask));
    const noise = torchNoise(request);
    const { maskChannels, ...hooks } = startOf(request, scheduler, noise);
    const positive = conditioningOf(config, textEncoders, request, guidance, 0);
    const negative = isGuided(options) && conditioningOf(config, textEncoders, request, guidance, 1);

    function predict(sample: Tensor, timestep: number): Tensor {
      const input = maskChannels ? concatChannels(sample, maskChannels) : sample; // [B, H, W, inputs]
      const noisePred = unet(input, timestep, positive); // [B, H, W, C]
      return negative ? weightedSum(guidance, noisePred, 1 - guidance, unet(input, timestep, negative)) : noisePred;
    }
    return denoisingSteps(request, scheduler, noise, predict, hooks);
  }

  const tinyAutoencoder = [index.vae].flat().includes("AutoencoderTiny");
  const distilled = distilledDefaults(config, schedulers.distillation, tinyAutoencoder);
  const distilledOptions = distilled && {
    steps: { ...schedulers.options.steps, default: distilled.steps },
    guidance: { ...declared.guidance, default: distilled.guidance },
  };
  const network: DiffusionNetwork = {
    latent: config.outputs,
    sampleSize: config.sampleSize,
    sizeMultiple: 1,
    maxLatents: MAX_LATENTS,
    options: { ...schedulers.options, ...distilledOptions },
    presets: distilled || !schedulers.options.scheduler.values.includes("dpm++2m") ? {} : PRESETS,
    textEncoders,
    textsOf,
    strength: { default: family.strength.image, settle },
    inpaints,
    check: (options: Values, strength, masked) => void schedulers.create(options, strength, stockFor(masked)),
    denoise,
    coloursOf: colourLayer(parts.unet.p, family.colours, config.outputs),
  };
  return { ...network, unet, config };
}
