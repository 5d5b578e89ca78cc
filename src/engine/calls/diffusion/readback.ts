/** Brings a run's previews, latents and pictures to the host. */
import type { Preview, StepProgress } from "../../../contract/types.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { notFinite } from "../../device/errors.ts";
import { imageOf, unbatch } from "../../images/grid.ts";
import type { TokenizerModel } from "../../loading/model.ts";
import type { Layer } from "../../nn/layer.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";
import type { DiffusionRequest, DiffusionStep } from "../../sampling/denoising.ts";
import { restoreUnpainted } from "../editing/inpaint.ts";
import { pixelsOf } from "./latents.ts";
import type { DiffusionPlan } from "./plan.ts";

type Shape = DiffusionRequest["shape"];

/** Some of a run's latents, on the host. */
export interface Batch {
  values: Float32Array<ArrayBuffer>;
  shape: Shape;
}

/** A batch has about this many pixels, since staging buffers come in sets and outlast the run. */
const PIXELS_PER_READ = 2 ** 18;

export function previewOf(
  { height, width, edit }: DiffusionPlan,
  { step, steps }: StepProgress,
  [, rows, columns]: Shape,
  pixels: ArrayBuffer[],
): Preview {
  const images = pixels.flatMap((batch) => unbatch(batch, width, height)).map(imageOf);
  if (edit?.painted) for (const image of images) restoreUnpainted(image, edit.original, edit.painted);
  const decided = images.map(() => new Uint8Array(rows * columns).fill(1));
  return { step, steps, images, decided, columns };
}

export async function readPreview(plan: DiffusionPlan, state: DiffusionStep, draw: Layer) {
  const { device, shape } = state.latents;
  const pixels = await device.scope(() => device.read(draw(state.latents)));
  return { preview: previewOf(plan, state, shape as Shape, pixels) };
}

/** No kernel has looked at the last step's values, so they are checked here. */
export async function readLatents({ height, width }: DiffusionPlan, latents: Tensor): Promise<Batch[]> {
  const { device } = latents;
  const [B, H, W, C] = latents.shape as Shape;
  const perRead = Math.ceil(PIXELS_PER_READ / (height * width));
  const batches: Batch[] = [];
  for (let first = 0; first < B; first += perRead) {
    const taken = range(Math.min(perRead, B - first), first);
    const [bytes] = await device.scope(() =>
      device.read(gather(latents.view(1, B, H, W, C), uploadIds(device, [taken]))),
    );
    const values = new Float32Array(bytes);
    if (!values.every(Number.isFinite)) throw notFinite();
    batches.push({ values, shape: [taken.length, H, W, C] });
  }
  return batches;
}

export async function readPixels(device: Device, batches: Batch[], decoder?: TokenizerModel): Promise<ArrayBuffer[]> {
  const pixels: ArrayBuffer[] = [];
  for (const { values, shape } of batches)
    pixels.push(...(await device.scope(() => device.read(pixelsOf(device.upload(values, shape), decoder)))));
  return pixels;
}
