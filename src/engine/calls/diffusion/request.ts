/** From a checked call to what a diffusion pipeline is asked for. */
import type { Device } from "../../device/device.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { range } from "../../ops/indexing.ts";
import type { Encoded, EncodedRequest } from "../../published/diffusion.ts";
import { completeCondition } from "../../sampling/conditions.ts";
import type { RequestedImage } from "../../sampling/denoising.ts";
import { openedPositions } from "../editing/opened.ts";
import type { DiffusionPlan } from "./plan.ts";
import { latentShape } from "./size.ts";

function imagesOf({ generator }: DiffusionPipeline, plan: DiffusionPlan, rows: number, columns: number) {
  const { edit, condition, seed } = plan;
  if (!edit) {
    const conditionOf = (i: number) => completeCondition(generator.manifest.conditions, condition, seed, i);
    return range(plan.count).map((i): RequestedImage => ({ condition: conditionOf(i), kept: [] }));
  }
  const positions = range(rows * columns);
  // In an edit, open attributes stay open: the kept latents decide them.
  return openedPositions(plan, edit, positions, columns).map((opened) => ({
    condition,
    kept: positions.filter((position) => !opened.has(position)),
  }));
}

function maskOf([first]: RequestedImage[], length: number): Float32Array<ArrayBuffer> {
  const mask = new Float32Array(length).fill(1);
  for (const position of first?.kept ?? []) mask[position] = 0;
  return mask;
}

export function requestOf(
  device: Device,
  pipeline: DiffusionPipeline,
  plan: DiffusionPlan,
  encoded: Encoded = {},
): EncodedRequest {
  const { options, seed, count, height, width, strength } = plan;
  const { image, maskedImage } = encoded;
  const shape = latentShape(pipeline, plan, count, device.limit);
  const [, H, W, C] = shape;
  const images = imagesOf(pipeline, plan, H, W);
  return {
    ...encoded,
    device,
    options,
    seed,
    height,
    width,
    shape,
    strength,
    images: maskedImage ? images.map((own) => ({ ...own, kept: [] })) : images,
    imageLatents: image && device.upload(image.mean, [1, H, W, C]),
    mask: maskedImage || plan.edit?.painted ? maskOf(images, H * W) : undefined,
  };
}
