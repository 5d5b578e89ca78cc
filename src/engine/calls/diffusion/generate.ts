/** Runs a diffusion pipeline, and reads its previews and its result. */
import type { Job } from "../../../contract/job.ts";
import type { Generation, Preview } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import { type Grid, imageOf, unbatch } from "../../images/grid.ts";
import type { DiffusionPipeline, TokenizerModel } from "../../loading/model.ts";
import type { Layer } from "../../nn/layer.ts";
import { gather, range, repeat, uploadIds } from "../../ops/indexing.ts";
import type { DiffusionRequest, DiffusionStep } from "../../sampling/denoising.ts";
import { codeOf } from "../codes.ts";
import { restoreUnpainted } from "../editing/inpaint.ts";
import { pacer } from "../pacing.ts";
import { Precisions } from "../precision.ts";
import { encodePictures, pixelsOf, previewerOf } from "./latents.ts";
import type { DiffusionPlan } from "./plan.ts";
import { encodePrompts } from "./prompts.ts";
import { requestOf } from "./request.ts";

/** The result is read in batches of about this many pixels, since staging buffers come in sets and outlast the run. */
const PIXELS_PER_READ = 2 ** 18;

function previewOf({ height, width, edit }: DiffusionPlan, state: DiffusionStep, pixels: ArrayBuffer[]): Preview {
  const { step, steps, latents } = state;
  const images = pixels.flatMap((batch) => unbatch(batch, width, height)).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const decided = images.map(() => new Uint8Array(latents.dim(1) * latents.dim(2)).fill(1));
  return { step, steps, images, decided, columns: latents.dim(2) };
}

async function readPreview(plan: DiffusionPlan, state: DiffusionStep, draw: Layer) {
  const { device } = state.latents;
  return { preview: previewOf(plan, state, await device.scope(() => device.read(draw(state.latents)))) };
}

async function readResult(plan: DiffusionPlan, last: DiffusionStep, decoder?: TokenizerModel) {
  const { device, shape } = last.latents;
  const [B, H, W, C] = shape as DiffusionRequest["shape"];
  const perRead = Math.ceil(PIXELS_PER_READ / (plan.height * plan.width));
  const pixels: ArrayBuffer[] = [];
  const grids: Grid[] = [];
  for (let first = 0; first < B; first += perRead) {
    const taken = range(Math.min(perRead, B - first), first);
    const [colours, values] = await device.scope(() => {
      const latents = gather(last.latents.view(1, ...shape), uploadIds(device, [taken])).view(taken.length, H, W, C);
      return device.read(pixelsOf(latents, decoder), latents);
    });
    pixels.push(colours);
    grids.push(...unbatch(values, W, H, C));
  }
  return { preview: previewOf(plan, last, pixels), grids };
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
  const { embeddings, truncated } = await encodePrompts(device, pipeline, plan, job.signal);
  const pictures = await device.run(() => encodePictures(device, pipeline, plan), job.signal);
  const drawPreview = previewerOf(pipeline, previewer);
  return precisions.run(async () => {
    const request = requestOf(device, pipeline, plan, { embeddings, ...pictures });
    const pace = pacer(device, job);
    let last = untouched(request);
    for (const state of last ? [] : precisions.sampling(generator.network.denoise(request))) {
      last = state;
      await pace.submit(state, () => readPreview(plan, state, drawPreview));
    }
    const { steps, networkCalls } = last as DiffusionStep;
    const result = precisions.decoding(() => readResult(plan, last as DiffusionStep, tokenizer));
    const { preview, grids } = await pace.finish(result);
    return {
      images: preview.images,
      tokens: grids.map(({ cells }) => new Float32Array(cells.buffer)),
      codes: tokenizer ? grids.map((grid) => codeOf(tokenizer, grid, plan.width, plan.height)) : [],
      order: orderOf(request, steps),
      conditions: request.images.map(({ condition }) => condition),
      seed: plan.seed,
      networkCalls,
      ...(generator.network.textEncoders && { truncated }),
    };
  }, job.signal);
}
