/** The calls on a diffusion pipeline. They come through this file, so that all of the folder's code is one chunk. */
import type { Job } from "../../../contract/job.ts";
import { invalid } from "../../../contract/options.ts";
import type { Generation, GeneratorInfo } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import type { ChosenComponents } from "../../loading/handle.ts";
import type { DiffusionPipeline, TokenizerModel } from "../../loading/model.ts";
import type { Precisions } from "../precision.ts";
import { generate as run } from "./generate.ts";
import { encodePictures, pixelsOf, previewerOf } from "./latents.ts";
import { editsOf, optionsOf, planOf, SCALES } from "./plan.ts";
import { encodePrompts } from "./prompts.ts";
import { requestOf } from "./request.ts";
import { defaultSize } from "./size.ts";

function checkChosen({ generator, tokenizer }: DiffusionPipeline, chosen: ChosenComponents): void {
  const name = (["decoder", "previews"] as const).find((own) => chosen[own] !== undefined);
  if (name && !tokenizer)
    throw invalid(`${generator.manifest.architecture} draws pixels, and has no latents to decode. Leave ${name} out.`);
}

/** `size` and `grid` are the default picture's width, in pixels and in latents. */
export function generatorInfo(pipeline: DiffusionPipeline, chosen: ChosenComponents): Omit<GeneratorInfo, "cached"> {
  const { network, manifest, method } = pipeline.generator;
  const [rows, columns] = network.sampleSize;
  checkChosen(pipeline, chosen);
  return {
    id: manifest.architecture,
    license: manifest.license,
    scales: SCALES,
    size: defaultSize(pipeline).width,
    grid: columns,
    length: rows * columns,
    options: optionsOf(pipeline),
    presets: network.presets ?? method.PRESETS ?? {},
    conditions: manifest.conditions,
    edits: editsOf(pipeline),
    ...(network.strength && { strength: network.strength.default }),
    ...(network.references && { references: network.references.count }),
  };
}

export async function generate(
  device: Device,
  pipeline: DiffusionPipeline,
  options: Record<string, unknown>,
  job: Job,
  previewer?: TokenizerModel,
  precisions?: Precisions,
): Promise<Generation> {
  return run(device, pipeline, await planOf(pipeline, options, job.signal), job, previewer, precisions);
}

/** So many steps of a default picture, and its decoding. */
export async function dryRun(device: Device, pipeline: DiffusionPipeline, steps: number, signal: AbortSignal) {
  const plan = await planOf(pipeline, {});
  const { half } = device;
  device.half = false; // Only denoising and decoding are ever in half precision.
  const { embeddings } = await encodePrompts(
    { device, job: { signal, on: {} }, stage: (run) => run() },
    pipeline,
    plan,
  );
  const request = requestOf(device, pipeline, plan, { embeddings, ...(await encodePictures(device, pipeline, plan)) });
  previewerOf(pipeline)(device.empty(request.shape));
  device.half = half;
  for (const { step } of pipeline.generator.network.denoise(request)) if (step >= steps) break;
  pixelsOf(device.empty(request.shape), pipeline.tokenizer);
}
