/** What a preview costs beside the step that it shows, at 512 px, on a device that only counts. */
import { expect, test } from "vitest";
import { SD_AUTOENCODER, SD_CONFIGS, TEXT_TOKENS } from "../../bench/published-sizes.ts";
import { emptyParameters } from "../../bench/rdna2/workloads/workload.ts";
import { multiplyAddsOf, WeighingDevice } from "../../bench/weighing-device.ts";
import { previewerOf } from "../../src/engine/calls/diffusion/latents.ts";
import { planOf } from "../../src/engine/calls/diffusion/plan.ts";
import { requestOf } from "../../src/engine/calls/diffusion/request.ts";
import { vaeDecoder } from "../../src/engine/published/autoencoders/vae.ts";
import { sdPipeline } from "../../src/engine/published/stable-diffusion/pipeline.ts";
import { emptyStateDict } from "../support/empty-state-dict.ts";

const MODELS = {
  "SD 1.5": {
    unet: SD_CONFIGS.unet,
    clip: SD_CONFIGS.clipL,
    scheduler: { className: "PNDMScheduler", config: { skip_prk_steps: true } },
  },
  "SD-Turbo": {
    unet: SD_CONFIGS.turboUnet,
    clip: SD_CONFIGS.clipH,
    scheduler: { className: "EulerDiscreteScheduler", config: { timestep_spacing: "trailing" } },
  },
};

/** Its U-Net is int8, with which a step moves few bytes. */
function pipelineOf(device, { unet, clip, scheduler }) {
  const parts = {
    unet: { config: unet, p: emptyParameters(device, "int8") },
    scheduler,
    text_encoder: { config: clip, p: emptyStateDict(device) },
    tokenizer: { config: {}, extras: { "vocab.json": { "<|startoftext|>": 0, "<|endoftext|>": 1 }, "merges.txt": "" } },
  };
  return {
    generator: { network: sdPipeline.build(parts, {}), method: sdPipeline, manifest: { conditions: [] } },
    tokenizer: { network: { stride: 8, decode: vaeDecoder(emptyStateDict(device), SD_AUTOENCODER, 4) } },
  };
}

/** Only heavy kernels say how much they multiply, so threads stand for the work of the others. */
function costOf(device, record) {
  const { movedBytes } = device.stats();
  device.dispatched.length = 0;
  const result = record();
  const cost = {
    multiplyAdds: multiplyAddsOf(device.dispatched),
    threads: device.dispatched.reduce((sum, { kernel, groups }) => sum + groups * kernel.threads, 0),
    dispatches: device.dispatched.length,
    movedBytes: device.stats().movedBytes - movedBytes,
  };
  return [cost, result];
}

test.for(Object.keys(MODELS))("%s's preview costs under a twentieth of a step", async (name, { annotate }) => {
  const device = new WeighingDevice();
  const pipeline = pipelineOf(device, MODELS[name]);
  const plan = await planOf(pipeline, { width: 512, height: 512, steps: 4 });
  const text = { states: new Float32Array(TEXT_TOKENS * MODELS[name].clip.hidden_size) };
  await device.run(async () => {
    const request = requestOf(device, pipeline, plan, { embeddings: { text_encoder: [text, text] } });
    const steps = pipeline.generator.network.denoise(request);
    steps.next(); // The first also prepares the run.
    const [step, { value }] = costOf(device, () => steps.next());
    const [preview, pixels] = costOf(device, () => previewerOf(pipeline)(value.latents));
    await annotate(JSON.stringify({ step, preview }));
    expect(pixels.shape).toEqual([1, 512, 512]);
    for (const [measure, own] of Object.entries(preview)) expect(own / step[measure], measure).toBeLessThan(0.05);
  });
});
