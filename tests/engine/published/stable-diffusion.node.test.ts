/** What a Stable Diffusion folder offers and refuses, at the real sizes, on a device that only counts. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SD_CONFIGS } from "../../../bench/published-sizes.ts";
import { generatorInfo } from "../../../src/engine/calls/diffusion/calls.ts";
import { planOf } from "../../../src/engine/calls/diffusion/plan.ts";
import { checkSize, ownFraming } from "../../../src/engine/calls/diffusion/size.ts";
import { checkStrength } from "../../../src/engine/calls/diffusion/strength.ts";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { lcmPipeline, sdPipeline, sdxlPipeline } from "../../../src/engine/published/stable-diffusion/pipeline.ts";
import { emptyStateDict } from "../../support/empty-state-dict.ts";

const BETAS = { beta_start: 0.00085, beta_end: 0.012, beta_schedule: "scaled_linear" };
const TOKENIZER = {
  config: {},
  extras: { "vocab.json": { "<|startoftext|>": 0, "<|endoftext|>": 1 }, "merges.txt": "" },
};

function pipelineOf({ method = sdPipeline, unet, clip = SD_CONFIGS.clipL, scheduler: [className, settings], vae }) {
  const p = emptyStateDict(new CountingDevice());
  const part = (config) => ({ config, p, location: "config.json" });
  const parts = {
    unet: part(unet),
    scheduler: { ...part({ ...BETAS, ...settings }), className },
    text_encoder: part(clip),
    text_encoder_2: part(SD_CONFIGS.clipG),
    tokenizer: TOKENIZER,
    tokenizer_2: TOKENIZER,
  };
  const network = method.build(parts, { vae: ["diffusers", vae ?? "AutoencoderKL"] });
  return {
    generator: { network, method, manifest: { conditions: [] } },
    tokenizer: { network: { stride: 8, maxPixels: 2 ** 21 } },
  };
}

const TRAILING = { timestep_spacing: "trailing" };
const SD = { unet: SD_CONFIGS.unet, scheduler: ["PNDMScheduler", { skip_prk_steps: true }] };
const SDXL = {
  method: sdxlPipeline,
  unet: { ...SD_CONFIGS.xlUnet, sample_size: 128 },
  scheduler: ["EulerDiscreteScheduler"],
};
const FOLDERS = {
  "SD 1.5": SD,
  "SD 1.4, as first published": { ...SD, unet: { ...SD.unet, sample_size: 32, _diffusers_version: "0.2.2" } },
  "SD 2.1 at zero terminal SNR": {
    unet: { ...SD_CONFIGS.turboUnet, sample_size: 96 },
    clip: SD_CONFIGS.clipH,
    scheduler: ["DDIMScheduler", { ...TRAILING, prediction_type: "v_prediction" }],
  },
  "SD-Turbo": { unet: SD_CONFIGS.turboUnet, clip: SD_CONFIGS.clipH, scheduler: ["EulerDiscreteScheduler", TRAILING] },
  LCM: {
    method: lcmPipeline,
    unet: { ...SD.unet, sample_size: 96, time_cond_proj_dim: 256 },
    scheduler: ["LCMScheduler"],
  },
  "SD 1.5 with LCM's LoRA": { ...SD, scheduler: ["LCMScheduler"] },
  "tiny-sd": { unet: { ...SD.unet, mid_block_type: null }, scheduler: ["DPMSolverMultistepScheduler"] },
  SDXS: { unet: { ...SD.unet, mid_block_type: null }, scheduler: ["DEISMultistepScheduler"], vae: "AutoencoderTiny" },
  SDXL,
  "SDXL-Turbo": { ...SDXL, unet: SD_CONFIGS.xlUnet, scheduler: ["EulerAncestralDiscreteScheduler", TRAILING] },
  "SDXL-Lightning": { ...SDXL, scheduler: ["EulerDiscreteScheduler", TRAILING] },
};

test.each([
  ["SD 1.5", 512, "pndm", 50, 7.5],
  ["SD 1.4, as first published", 512, "pndm", 50, 7.5],
  ["SD 2.1 at zero terminal SNR", 768, "ddim", 50, 7.5],
  ["SD-Turbo", 512, "euler", 1, 0],
  ["LCM", 768, "lcm", 4, 8.5],
  ["SD 1.5 with LCM's LoRA", 512, "lcm", 4, 0],
  ["tiny-sd", 512, "dpm++2m", 50, 7.5],
  ["SDXS", 512, "deis", 1, 0],
  ["SDXL", 1024, "euler", 50, 5],
  ["SDXL-Turbo", 512, "euler-ancestral", 1, 0],
  ["SDXL-Lightning", 1024, "euler", 4, 0],
])("%s starts at %i px, with %s, %i steps and a guidance of %d", async (name, side, scheduler, steps, guidance) => {
  const pipeline = pipelineOf(FOLDERS[name]);
  const { presets } = generatorInfo(pipeline, {});
  expect(await planOf(pipeline, {})).toMatchObject({ width: side, options: { scheduler, steps, guidance } });
  expect(Object.keys(presets)).toEqual(steps === 50 ? ["quick", "draft"] : []);
  for (const preset of Object.values(presets)) expect((await planOf(pipeline, preset)).options).toMatchObject(preset);
});

test.each([
  ["SD 1.5", { guidance: 7.5 }, ["fox", ""]],
  ["SD 1.5", { guidance: 1, negativePrompt: "fog" }, ["fox"]],
  ["SD 1.5", { guidance: 0, negativePrompt: "fog" }, ["fox"]],
  ["LCM", { guidance: 8, negativePrompt: "fog" }, ["fox"]],
  ["SDXL", { guidance: 5 }, ["fox"]],
  ["SDXL", { guidance: 5, negativePrompt: "fog" }, ["fox", "fog"]],
])("%s with %j encodes %j", async (name, options, texts) => {
  const pipeline = pipelineOf(FOLDERS[name]);
  const plan = await planOf(pipeline, { prompt: "fox", ...options });
  expect(pipeline.generator.network.textsOf(plan.options)).toEqual(texts);
});

describe("sizes", () => {
  const pipeline = pipelineOf(SD);

  test.each([
    [{ width: 500 }, "width must be a multiple of 8, not 500. Pass 504."],
    [{ height: 511.5 }, "height must be a multiple of 8, not 511.5. Pass 512."],
    [{ width: 0 }, "width must be an integer from 8 to 2048, not 0. Pass 8."],
    [{ width: 4096 }, "width must be an integer from 8 to 2048, not 4096. Pass 2048."],
    [{ width: 2048, height: 1536 }, /^2048×1536 is more than .* Pass 1672×1248\.$/],
    [{ width: "512" }, /^width must be an integer/],
    [{ width: Number.NaN }, /^width must be an integer/],
  ])("%j is refused", async (size, message) => {
    const error = await planOf(pipeline, size).catch((thrown) => thrown);
    expect(error.code).toBe("INVALID_OPTION");
    expect(error.message).toMatch(message);
  });

  test("a picture of any size is framed at one that is taken, and an ordinary one keeps its pixels", () => {
    const side = fc.oneof(fc.integer({ min: 1, max: 1300 }), fc.integer({ min: 1, max: 16_000 }));
    const framed = (width, height) => {
      const { from, to } = ownFraming(pipeline)(width, height);
      expect(checkSize(pipeline, { width: to[0], height: to[1] })).toEqual({ width: to[0], height: to[1] });
      expect(from[0] + from[2] <= width && from[1] + from[3] <= height).toBe(true);
    };
    fc.assert(fc.property(side, side, framed), { seed: 1, numRuns: 500 });
    expect(ownFraming(pipeline)(643, 480)).toEqual({ from: [1, 0, 640, 480], to: [640, 480] });
    expect(ownFraming(pipeline)(4000, 3000).to).toEqual([592, 440]);
  });
});

describe("strength", () => {
  const image = {};
  const mask = {};

  test.each([
    ["SD 1.5", { image }, 50, 0.8],
    ["SD 1.5", { image, mask }, 50, 1],
    ["SDXL", { image }, 50, 0.3],
    ["SDXL", { image, mask }, 50, 0.9999],
    ["SD-Turbo", { image }, 2, 0.8],
    ["SD-Turbo", { image, strength: 0.5 }, 2, 0.5],
    ["SD-Turbo", { image, strength: 0.3 }, 4, 0.3],
    ["SDXL-Turbo", { image, mask, steps: 1 }, 1, 1],
    ["LCM", { image, strength: 0.2 }, 4, 0.2],
  ])("%s with %j runs %i steps at %d", async (name, given, steps, strength) => {
    const pipeline = pipelineOf(FOLDERS[name]);
    const { options } = await planOf(pipeline, { steps: given.steps });
    expect(checkStrength(pipeline.generator.network, options, given)).toMatchObject({ options: { steps }, strength });
  });

  test.each([
    [{ strength: 0.5 }, /Pass that picture as image/],
    [{ image, strength: 1.5 }, /strength must be a number from 0 to 1/],
    [{ image, strength: 0.5, steps: 1 }, /strength.*steps|steps.*strength/],
    [{ mask }, /Pass that picture as image/],
    [{ image, variation: 0.5 }, /cannot edit by variation/],
  ])("%j is refused before the picture is read", async (given, message) => {
    await expect(planOf(pipelineOf(FOLDERS["SD-Turbo"]), given)).rejects.toMatchObject({
      code: "INVALID_OPTION",
      message: expect.stringMatching(message),
    });
  });
});

test.each([
  [{ class_embed_type: "projection" }, /"class_embed_type" to "projection"/],
  [{ in_channels: 8 }, /"in_channels" to 8.*4 or 9/],
  [{ attention_head_dim: [5, 10, 20] }, /3 "attention_head_dim" for 4/],
  [{ attention_head_dim: 7 }, /heads of width .* "attention_head_dim"/],
  [{ transformer_layers_per_block: [[1, 1], 1, 1, 1] }, /too few "transformer_layers_per_block"/],
  [{ down_block_types: Array(4).fill("SimpleCrossAttnDownBlock2D") }, /"down_block_types"/],
  [{ cross_attention_dim: 1024 }, /"cross_attention_dim" that does not fit/],
  [SD_CONFIGS.xlUnet, /does not fit its text encoders/],
])("a U-Net with %j is refused by name", (settings, message) => {
  expect(() => pipelineOf({ ...SD, unet: { ...SD.unet, ...settings } })).toThrow(message);
});
