/** Google's 256 px DDPMs at their real size, on a device that only counts and has WebGPU's default limits. */
import { expect, test } from "vitest";
import { planOf } from "../../../src/engine/calls/diffusion/plan.ts";
import { requestOf } from "../../../src/engine/calls/diffusion/request.ts";
import { dryRun } from "../../../src/engine/calls/dry-run.ts";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { ddpmPipeline } from "../../../src/engine/published/ddpm/pipeline.ts";
import { emptyStateDict } from "../../support/empty-state-dict.ts";

const { signal } = new AbortController();

const UNET = {
  _class_name: "UNet2DModel",
  _diffusers_version: "0.0.4",
  act_fn: "silu",
  attention_head_dim: null,
  block_out_channels: [128, 128, 256, 256, 512, 512],
  center_input_sample: false,
  down_block_types: ["DownBlock2D", "DownBlock2D", "DownBlock2D", "DownBlock2D", "AttnDownBlock2D", "DownBlock2D"],
  downsample_padding: 0,
  flip_sin_to_cos: false,
  freq_shift: 1,
  in_channels: 3,
  layers_per_block: 2,
  mid_block_scale_factor: 1,
  norm_eps: 1e-6,
  norm_num_groups: 32,
  out_channels: 3,
  sample_size: 256,
  time_embedding_type: "positional",
  up_block_types: ["UpBlock2D", "AttnUpBlock2D", "UpBlock2D", "UpBlock2D", "UpBlock2D", "UpBlock2D"],
};
const SCHEDULER = {
  beta_end: 0.02,
  beta_schedule: "linear",
  beta_start: 0.0001,
  clip_sample: true,
  num_train_timesteps: 1000,
  trained_betas: null,
  variance_type: "fixed_small",
};

function pipelineOn(device) {
  const network = ddpmPipeline.build({
    unet: { config: UNET, p: emptyStateDict(device) },
    scheduler: { config: SCHEDULER, className: "DDPMScheduler" },
  });
  return { generator: { network, method: ddpmPipeline, manifest: { conditions: [] } } };
}

async function firstStep(device, pipeline, options) {
  const request = requestOf(device, pipeline, await planOf(pipeline, options));
  const [{ latents }] = pipeline.generator.network.denoise(request);
  return latents.shape;
}

test("a dry run meets the kernels of a real one, in under 300 MB beside the weights", async () => {
  const device = new CountingDevice();
  const pipeline = pipelineOn(device);
  const weights = device.stats().allocatedBytes;
  await device.run(() => dryRun(device, pipeline, signal));
  const { compilations, peakBytes } = device.stats();
  expect(weights / 4 / 1e6).toBeCloseTo(114, 0);
  expect(peakBytes - weights).toBeLessThan(300e6);
  await device.run(() => firstStep(device, pipeline, { count: 2, scheduler: "ddim" }));
  expect(device.stats().compilations).toBe(compilations);
});

test("64 pictures fit, and a larger size says how many do", async () => {
  const device = new CountingDevice();
  const pipeline = pipelineOn(device);
  const run = (options) => device.run(() => firstStep(device, pipeline, { count: 64, scheduler: "ddim", ...options }));
  expect(await run()).toEqual([64, 256, 256, 3]);
  await expect(run({ width: 512, height: 512 })).rejects.toMatchObject({
    code: "LIMIT_EXCEEDED",
    message: expect.stringMatching(/count of at most 42/),
  });
});
