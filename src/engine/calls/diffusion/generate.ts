/**
 * Runs a diffusion pipeline in stages: each text encoder, the picture's encoding, denoising and decoding. They pass their
 * results through the host, so that each needs only its own network on the device.
 */
import type { Job } from "../../../contract/job.ts";
import type { Generation } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import { unbatch } from "../../images/grid.ts";
import type { DiffusionPipeline, TokenizerModel } from "../../loading/model.ts";
import type { Pass } from "../../loading/residency/footprints.ts";
import { residencyOf } from "../../loading/residency/residency.ts";
import { repeat } from "../../ops/indexing.ts";
import type { Encoded } from "../../published/diffusion.ts";
import type { DiffusionRequest, DiffusionStep } from "../../sampling/denoising.ts";
import { codeOf } from "../codes.ts";
import { pacer } from "../pacing.ts";
import { Precisions } from "../precision.ts";
import { encodePictures, previewerOf } from "./latents.ts";
import type { DiffusionPlan } from "./plan.ts";
import { WorkProgress } from "./progress.ts";
import { encodePrompts } from "./prompts.ts";
import { type Batch, previewOf, readLatents, readPixels, readPreview } from "./readback.ts";
import { requestOf } from "./request.ts";

/** After these, a scheduler of the fourth order too only repeats itself. */
const REHEARSED_STEPS = 5;

/** What one pass through a call goes by. */
interface Run extends Pass {
  pipeline: DiffusionPipeline;
  plan: DiffusionPlan;
  previewer?: TokenizerModel;
  precisions: Precisions;
  progress?: WorkProgress;
}

interface Denoised {
  request: DiffusionRequest;
  steps: number;
  networkCalls: number;
  batches: Batch[];
}

/** The result of an edit that opens nothing, and so takes no step. */
function untouched({ images, imageLatents, shape: [B, H, W] }: DiffusionRequest): DiffusionStep | undefined {
  if (!imageLatents || images[0]?.kept.length !== H * W) return undefined;
  return { step: 0, steps: 0, networkCalls: 0, latents: repeat(imageLatents, B) };
}

/** Every latent gets its value in the last step, unless an edit keeps it. */
function orderOf({ images, shape: [, H, W] }: DiffusionRequest, steps: number): Uint32Array[] {
  return images.map(({ kept }) => {
    const order = new Uint32Array(H * W).fill(steps);
    for (const position of kept) order[position] = 0;
    return order;
  });
}

async function denoise(run: Run, encoded: Encoded): Promise<Denoised> {
  const { device, job, standIn, pipeline, plan, precisions, progress } = run;
  const request = requestOf(device, pipeline, plan, encoded);
  const drawPreview = previewerOf(pipeline, run.previewer);
  const pace = pacer(device, job);
  let last = untouched(request);
  for (const state of last ? [] : precisions.sampling(pipeline.generator.network.denoise(request))) {
    last = state;
    await pace.submit(state, () => readPreview(plan, state, drawPreview));
    void progress?.stepSubmitted(state.step);
    if (standIn && state.step >= REHEARSED_STEPS) {
      standIn.work *= state.steps / state.step;
      break;
    }
  }
  const { steps, networkCalls, latents } = last as DiffusionStep;
  const [batches] = await Promise.all([readLatents(plan, latents), pace.drain(), progress?.stepSubmitted(steps)]);
  return { request, steps, networkCalls, batches };
}

async function runStages(run: Run) {
  const { device, job, stage, pipeline, plan, precisions } = run;
  const { signal } = job;
  const { embeddings, truncated } = await encodePrompts(run, pipeline, plan);
  const pictures = await stage(() => device.run(() => encodePictures(device, pipeline, plan), signal));
  const denoised = await stage(() => precisions.run(() => denoise(run, { embeddings, ...pictures }), signal));
  const decode = (): Promise<ArrayBuffer[]> => readPixels(device, denoised.batches, pipeline.tokenizer);
  const pixels = await stage(() => device.run(() => precisions.decoding(decode), signal));
  return { ...denoised, pixels, truncated };
}

/** Its events take the place of the pacer's, which tell only of whole steps. */
function reportingWork(run: Run, work: number[], steps: number): Run {
  const { signal, on } = run.job;
  const progress = new WorkProgress(run, work, steps);
  return { ...run, progress, job: { signal, on: { preview: on.preview } }, stage: (own) => progress.stage(own) };
}

/** The pipeline's autoencoder draws the result, and the `previewer` what comes before. */
export async function generate(
  device: Device,
  pipeline: DiffusionPipeline,
  plan: DiffusionPlan,
  job: Job,
  previewer = pipeline.tokenizer,
  precisions = new Precisions(device),
): Promise<Generation> {
  const { generator, tokenizer } = pipeline;
  const readsText = !!generator.network.textEncoders;
  const common = { pipeline, plan, previewer };
  const { request, steps, networkCalls, batches, pixels, truncated } = await residencyOf(device).inStages(job, {
    rehearse: async (pass) => (await runStages({ ...pass, ...common, precisions: new Precisions(pass.device) })).steps,
    perform(pass, work, steps) {
      const run = { ...pass, ...common, precisions };
      return runStages(readsText ? reportingWork(run, work, steps) : run);
    },
  });

  const preview = previewOf(plan, { step: steps, steps }, request.shape, pixels);
  if (!readsText) void job.on.step?.({ step: steps, steps });
  void job.on.preview?.(preview);
  const grids = batches.flatMap(({ values, shape: [, H, W, C] }) => unbatch(values.buffer, W, H, C));
  return {
    images: preview.images,
    tokens: grids.map(({ cells }) => new Float32Array(cells.buffer)),
    codes: tokenizer ? grids.map((grid) => codeOf(tokenizer, grid, plan.width, plan.height)) : [],
    order: orderOf(request, steps),
    conditions: request.images.map(({ condition }) => condition),
    seed: plan.seed,
    networkCalls,
    ...(readsText && { truncated }),
  };
}
