/** DDPMPipeline and DDIMPipeline from a diffusers folder: unconditional diffusion over pixels. */
import type { EditKind } from "../../../contract/types.ts";
import { type DiffusionRequest, denoisingSteps } from "../../sampling/denoising.ts";
import { torchNoise } from "../../sampling/noise.ts";
import { type DiffusionNetwork, diffusersModel, type PipelineModule, type Submodel } from "../components.ts";
import { converted, SCHEDULER, schedulerOptions, schedulersOf } from "../schedulers.ts";
import { multipleOf, unetConfig } from "./config.ts";
import { unet2d } from "./unet.ts";

type Parts = Record<"unet" | "scheduler", Submodel>;
type Declared = ReturnType<typeof schedulerOptions>;

/** No `variation`: redrawing scattered pixels gives the same picture back. */
const EDITS: EditKind[] = ["mask"];
const UNET = diffusersModel("UNet2DModel");

/** Those that diffusers can convert to one another. */
const CONVERTIBLE = [
  ...SCHEDULER.classes,
  "PNDMScheduler",
  "LMSDiscreteScheduler",
  "EulerDiscreteScheduler",
  "EulerAncestralDiscreteScheduler",
  "HeunDiscreteScheduler",
  "DPMSolverMultistepScheduler",
  "DPMSolverSinglestepScheduler",
  "DPMSolverSDEScheduler",
  "KDPM2DiscreteScheduler",
  "KDPM2AncestralDiscreteScheduler",
  "DEISMultistepScheduler",
  "UniPCMultistepScheduler",
];

function build({ unet, scheduler }: Parts, declared: Declared) {
  const config = unetConfig(unet);
  const schedulers = schedulersOf(scheduler, declared);
  const forward = unet2d(unet.p, config);
  const network: DiffusionNetwork = {
    latent: config.channels,
    sampleSize: config.sampleSize,
    sizeMultiple: multipleOf(config.widths),
    options: schedulers.options,
    denoise: (request: DiffusionRequest<Declared>) =>
      denoisingSteps(request, schedulers.create(request.options), torchNoise(request), forward),
  };
  return { ...network, unet: forward };
}

const DDPM_OPTIONS = schedulerOptions("ddpm", 1000);

export const ddpmPipeline = {
  OPTIONS: DDPM_OPTIONS,
  PRESETS: {
    quick: { scheduler: "ddim", steps: 50 },
    draft: { scheduler: "ddim", steps: 10 },
  },
  EDITS,
  COMPONENTS: { others: { unet: UNET, scheduler: SCHEDULER } },
  build: (parts: Parts) => build(parts, DDPM_OPTIONS),
} satisfies PipelineModule;

const DDIM_OPTIONS = schedulerOptions("ddim", 50);

/** The same network, under DDIM whichever scheduler the folder has. */
export const ddimPipeline = {
  OPTIONS: DDIM_OPTIONS,
  PRESETS: { draft: { steps: 10 } },
  EDITS,
  COMPONENTS: { others: { unet: UNET, scheduler: { ...SCHEDULER, classes: CONVERTIBLE } } },
  build: ({ unet, scheduler }: Parts) =>
    build({ unet, scheduler: { ...scheduler, ...converted(scheduler, "ddim") } }, DDIM_OPTIONS),
} satisfies PipelineModule;
