/** The only place that knows published checkpoints by name. It loads with the code that reads their folders. */
import type { PixelRange } from "../../contract/types.ts";
import type { AutoencoderModule, PipelineModule } from "./components.ts";

const amused = { load: () => import("./amused/pipeline.ts") };
const ddpm = () => import("./ddpm/pipeline.ts");
const stableDiffusion = () => import("./stable-diffusion/pipeline.ts");
const TAESD = "madebyollin/taesd";
const sd = { load: async () => (await stableDiffusion()).sdPipeline, previews: TAESD };
const lcm = { load: async () => (await stableDiffusion()).lcmPipeline, previews: TAESD };
const sdxl = { load: async () => (await stableDiffusion()).sdxlPipeline, previews: "madebyollin/taesdxl" };

/** By their classes in diffusers. `previews` decodes the same latents, and far sooner. */
export const PIPELINES: Record<string, { load(): Promise<PipelineModule>; previews?: string }> = {
  AmusedPipeline: amused,
  AmusedImg2ImgPipeline: amused,
  AmusedInpaintPipeline: amused,
  DDPMPipeline: { load: async () => (await ddpm()).ddpmPipeline },
  DDIMPipeline: { load: async () => (await ddpm()).ddimPipeline },
  DiTPipeline: { load: () => import("./dit/pipeline.ts"), previews: TAESD },
  Flux2KleinPipeline: { load: () => import("./flux2/pipeline.ts") },
  StableDiffusionPipeline: sd,
  StableDiffusionImg2ImgPipeline: sd,
  StableDiffusionInpaintPipeline: sd,
  StableDiffusionXLPipeline: sdxl,
  StableDiffusionXLImg2ImgPipeline: sdxl,
  StableDiffusionXLInpaintPipeline: sdxl,
  LatentConsistencyModelPipeline: lcm,
  LatentConsistencyModelImg2ImgPipeline: lcm,
};

export const AUTOENCODERS: Record<string, { load(): Promise<AutoencoderModule> }> = {
  VQModel: { load: () => import("./autoencoders/vq-model.ts") },
  AutoencoderKL: { load: () => import("./autoencoders/autoencoder-kl.ts") },
  AutoencoderKLFlux2: { load: () => import("./autoencoders/autoencoder-flux2.ts") },
  AutoencoderTiny: { load: () => import("./autoencoders/autoencoder-tiny.ts") },
};

/** The pixels that a pipeline gives its `VQModel`, which does not say. It need not be one that runs here. */
export function pixelRangeOf(pipeline: unknown): PixelRange | undefined {
  if (/^Amused/.test(String(pipeline))) return [0, 1];
  return /^(LDM|LatentDiffusion|VQDiffusion|Kandinsky)/.test(String(pipeline)) ? [-1, 1] : undefined;
}
