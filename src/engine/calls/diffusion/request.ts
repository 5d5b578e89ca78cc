/** From a checked call to what a diffusion pipeline is asked for. */
import { PURPOSE } from "../../../wgsl/random.ts";
import type { Device } from "../../device/device.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { range } from "../../ops/indexing.ts";
import { completeCondition } from "../../sampling/conditions.ts";
import type { DiffusionRequest, RequestedImage } from "../../sampling/denoising.ts";
import { shuffled } from "../../sampling/random.ts";
import { touchedTokens } from "../editing/inpaint.ts";
import { latentsOf } from "./latents.ts";
import type { DiffusionPlan } from "./plan.ts";
import { latentShape } from "./size.ts";

function editedImages({ count, seed, condition, edit, width }: Required<DiffusionPlan>, rows: number, columns: number) {
  const positions = range(rows * columns);
  const touched = edit.painted && touchedTokens(edit.painted, columns, width);
  const candidates = positions.filter((position) => touched?.has(position) ?? true);
  const open = Math.round(edit.variation * candidates.length);
  return range(count).map((image): RequestedImage => {
    const chosen = open < candidates.length ? shuffled(candidates, seed, image, PURPOSE.variation) : candidates;
    const opened = new Set(chosen.slice(0, open));
    // In an edit, open attributes stay open: the kept latents decide them.
    return { condition, kept: positions.filter((position) => !opened.has(position)) };
  });
}

export async function requestOf(
  device: Device,
  pipeline: DiffusionPipeline,
  plan: DiffusionPlan,
  signal: AbortSignal,
): Promise<DiffusionRequest> {
  const { options, seed, count, height, width, edit } = plan;
  const shape = latentShape(pipeline, plan, count, device.limit);
  const common = { device, options, seed, height, width, shape };
  if (!edit) {
    const { conditions } = pipeline.generator.manifest;
    const imageAt = (i: number) => ({ condition: completeCondition(conditions, plan.condition, seed, i), kept: [] });
    return { ...common, images: range(count).map(imageAt) };
  }
  const [, H, W, C] = shape;
  const imageLatents = device.upload(await latentsOf(device, pipeline, edit.original, signal), [1, H, W, C]);
  return { ...common, images: editedImages({ ...plan, edit }, H, W), imageLatents };
}
