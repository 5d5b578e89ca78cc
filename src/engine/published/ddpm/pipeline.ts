/** DDPMPipeline and DDIMPipeline from a diffusers folder: unconditional diffusion over pixels. */
import type { EditKind } from "../../../contract/types.ts";
import { type DiffusionRequest, denoisingSteps } from "../../sampling/denoising.ts";
import { torchNoise } from "../../sampling/noise.ts";
import { diffusersModel, type PipelineModule, type Submodel } from "../components.ts";
import type { DiffusionNetwork } from "../diffusion.ts";
import type { SchedulerName } from "../scheduler-classes.ts";
import { schedulerOptions, schedulerSpec, schedulersOf, UNDISTILLED } from "../schedulers.ts";
import { multipleOf, unetConfig } from "./config.ts";
import { unet2d } from "./unet.ts";

type Parts = Record<"unet" | "scheduler", Submodel>;
type Declared = ReturnType<typeof schedulerOptions>;

/** No `variation`: redrawing scattered pixels gives the same picture back. */
const EDITS: EditKind[] = ["mask"];
const COMPONENTS = { others: { unet: diffusersModel("UNet2DModel"), scheduler: schedulerSpec(UNDISTILLED) } };

function build({ unet, scheduler }: Parts, declared: Declared, usual?: SchedulerName) {
  const config = unetConfig(unet);
  const schedulers = schedulersOf(scheduler, declared, usual);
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

const DDPM_OPTIONS = schedulerOptions("ddpm", 1000, UNDISTILLED);

export const ddpmPipeline = {
  OPTIONS: DDPM_OPTIONS,
  PRESETS: {
    quick: { scheduler: "ddim", steps: 50 },
    draft: { scheduler: "ddim", steps: 10 },
  },
  EDITS,
  COMPONENTS,
  build: (parts: Parts) => build(parts, DDPM_OPTIONS),
} satisfies PipelineModule;

const DDIM_OPTIONS = schedulerOptions("ddim", 50, UNDISTILLED);

/** The same network, under DDIM whichever scheduler the folder has. */
export const ddimPipeline = {
  OPTIONS: DDIM_OPTIONS,
  PRESETS: { draft: { steps: 10 } },
  EDITS,
  COMPONENTS,
  build: (parts: Parts) => build(parts, DDIM_OPTIONS, "ddim"),
} satisfies PipelineModule;
