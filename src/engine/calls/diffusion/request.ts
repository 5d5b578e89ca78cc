/** From a checked call to what a diffusion pipeline is asked for. */
import type { Device } from "../../device/device.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { range } from "../../ops/indexing.ts";
import { completeCondition } from "../../sampling/conditions.ts";
import type { DiffusionRequest, RequestedImage } from "../../sampling/denoising.ts";
import { openedPositions } from "../editing/opened.ts";
import { latentsOf } from "./latents.ts";
import type { DiffusionPlan } from "./plan.ts";
import { latentShape } from "./size.ts";

function editedImages(plan: Required<DiffusionPlan>, rows: number, columns: number): RequestedImage[] {
  const positions = range(rows * columns);
  // In an edit, open attributes stay open: the kept latents decide them.
  return openedPositions(plan, plan.edit, positions, columns).map((opened) => ({
    condition: plan.condition,
    kept: positions.filter((position) => !opened.has(position)),
  }));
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
