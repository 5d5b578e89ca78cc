/** Just enough of a default picture to meet every kernel that it needs. */
import type { Device } from "../device/device.ts";
import { isDiffusion, type Pipeline, type TokenPipeline } from "../loading/model.ts";
import { tokenShape, wordsOf } from "../nn/tokenizer.ts";
import { toPixels } from "../ops/elementwise.ts";
import { diffusionCalls } from "./diffusion/on-demand.ts";
import { startOf } from "./editing/start.ts";
import { requestOf } from "./generate.ts";
import { planOf } from "./plan.ts";

/** After these, a sampler only repeats itself. */
const STEPS = 2;

/** The pipeline must have a generator. */
export async function dryRun(device: Device, pipeline: Pipeline, signal: AbortSignal): Promise<void> {
  if (isDiffusion(pipeline)) return (await diffusionCalls()).dryRun(device, pipeline, STEPS, signal);
  const pair = pipeline as TokenPipeline;
  const plan = await planOf(pair, {});
  const request = requestOf(device, pair, plan, await startOf(device, pair, plan, signal));
  for (const { step } of pair.generator.network.sample(request)) if (step >= STEPS) break;

  const decoder = pair.tokenizer.network;
  const [columns, rows] = tokenShape(decoder, plan.size, plan.size);
  const words = wordsOf(decoder);
  toPixels(decoder.decode(device.empty(words ? [1, rows, columns, words] : [1, rows, columns]), 1));
}
