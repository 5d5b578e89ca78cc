/**
 * Where a run starts, and how it keeps what a mask leaves alone. Each of diffusers' pipelines draws in this order: from
 * the picture's posterior, then the noise, and then from the masked picture's posterior.
 */
import type { Tensor } from "../../device/device.ts";
import { concatChannels } from "../../ops/bands.ts";
import { rescale, weightedSum } from "../../ops/elementwise.ts";
import { repeat } from "../../ops/indexing.ts";
import { type DenoisingHooks, keeperOf } from "../../sampling/denoising.ts";
import type { Noise, Scheduler } from "../../sampling/schedulers/scheduler.ts";
import type { EncodedRequest, Posterior } from "../diffusion.ts";

export interface Start extends DenoisingHooks {
  /** [B, H, W, 1 + C]: the mask and the masked picture's latents, which a U-Net for inpainting takes beside the sample. */
  maskChannels?: Tensor;
}

/** [B, H, W, C]: each picture's own draw. */
function sampleOf({ device, shape }: EncodedRequest<unknown>, { mean, std }: Posterior, noise: Noise): Tensor {
  const B = shape[0];
  const row = (values: Posterior["mean"]): Tensor => device.upload(values, [1, values.length]);
  const latents = std ? rescale(noise().view(B, mean.length), row(std), row(mean)) : repeat(row(mean), B);
  return latents.view(...shape);
}

export function startOf(request: EncodedRequest<unknown>, scheduler: Scheduler, noise: Noise): Start {
  const { device, image, maskedImage, mask, strength = 1 } = request;
  const [B, H, W] = request.shape;
  const imageLatents = image && sampleOf(request, image, noise);
  const initial = noise();
  const fromNoise = !imageLatents || (mask && strength === 1);
  const start = fromNoise
    ? weightedSum(scheduler.initNoiseSigma, initial)
    : scheduler.addNoise(imageLatents, initial, 0);
  if (mask && maskedImage) {
    const masks = repeat(device.upload(mask, [1, H, W, 1]), B);
    return { start, maskChannels: concatChannels(masks, sampleOf(request, maskedImage, noise)) };
  }
  if (!(mask && imageLatents)) return { start };

  // diffusers draws for the masked picture even where the U-Net has no use for it.
  if (image.std) noise();
  const keep = keeperOf(request);
  const afterStep = (sample: Tensor, step: number): void => {
    const last = step + 1 === scheduler.timesteps.length;
    keep?.(last ? imageLatents : scheduler.addNoise(imageLatents, initial, step + 1), sample);
  };
  return { start, afterStep };
}
