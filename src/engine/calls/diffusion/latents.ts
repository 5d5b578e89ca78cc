/** Between pictures and a pipeline's latents: through its autoencoder or, without one, as they are. */
import type { Device, Tensor } from "../../device/device.ts";
import type { DiffusionPipeline, TokenizerModel } from "../../loading/model.ts";
import { toPixels } from "../../ops/elementwise.ts";
import { gather, uploadIds } from "../../ops/indexing.ts";
import { encode } from "../tokenize.ts";

/** Row by row in [-1, 1]: RGB, or with one channel, their mean. */
function valuesOf({ data, width, height }: ImageData, channels: number): Float32Array<ArrayBuffer> {
  const byte = (pixel: number, channel: number): number => data[4 * pixel + channel] as number;
  const colour = (i: number): number => byte(Math.floor(i / 3), i % 3);
  const grey = (i: number): number => (byte(i, 0) + byte(i, 1) + byte(i, 2)) / 3;
  const level = channels === 1 ? grey : colour;
  return Float32Array.from({ length: width * height * channels }, (_, i) => level(i) / 127.5 - 1);
}

export async function latentsOf(
  device: Device,
  { generator, tokenizer }: DiffusionPipeline,
  picture: ImageData,
  signal: AbortSignal,
): Promise<Float32Array<ArrayBuffer>> {
  if (!tokenizer) return valuesOf(picture, generator.network.latent);
  return Float32Array.from((await encode(device, tokenizer, picture, signal)).tokens);
}

/** Latents [B, H, W, C] to RGBA words [B, height, width]. */
export function pixelsOf(latents: Tensor, decoder?: TokenizerModel): Tensor {
  if (decoder) return toPixels(decoder.network.decode(latents, 1));
  if (latents.dim(3) === 3) return toPixels(latents);
  const thrice = gather(latents.view(latents.size, 1), uploadIds(latents.device, [[0, 0, 0]]));
  return toPixels(thrice.view(...latents.shape.slice(0, 3), 3));
}
