/** Between pictures and a pipeline's latents: through its autoencoder or, without one, as they are. */
import type { Device, Tensor } from "../../device/device.ts";
import { gridOf } from "../../images/grid.ts";
import type { DiffusionPipeline, TokenizerModel } from "../../loading/model.ts";
import type { Layer } from "../../nn/layer.ts";
import { fromPixels, toPixels } from "../../ops/elementwise.ts";
import { gather, uploadIds } from "../../ops/indexing.ts";
import { resize } from "../../ops/resize.ts";
import type { Encoded, Posterior, Reference } from "../../published/diffusion.ts";
import { type DiffusionPlan, opensNothing } from "./plan.ts";
import { strideOf } from "./size.ts";

type Values = Float32Array<ArrayBuffer>;

/** Row by row in [-1, 1]: RGB, or with one channel, their mean. */
function valuesOf({ data, width, height }: ImageData, channels: number): Values {
  const byte = (pixel: number, channel: number): number => data[4 * pixel + channel] as number;
  const colour = (i: number): number => byte(Math.floor(i / 3), i % 3);
  const grey = (i: number): number => (byte(i, 0) + byte(i, 1) + byte(i, 2)) / 3;
  const level = channels === 1 ? grey : colour;
  return new Float32Array(width * height * channels).map((_, i) => level(i) / 127.5 - 1);
}

/** Grey wherever the picture is to be redrawn. Without a mask, that is everywhere. */
function maskedValuesOf({ height, width, edit }: DiffusionPlan): Values {
  const painted = edit?.painted;
  if (!painted) return new Float32Array(3 * height * width);
  return valuesOf(edit.original, 3).map((value, i) => (painted[Math.floor(i / 3)] ? 0 : value));
}

/** `picture` uploads [1, H, W, 3]. */
async function posteriorOf(device: Device, { network }: TokenizerModel, picture: () => Tensor): Promise<Posterior> {
  const { posterior } = network;
  const moments = (): [Tensor, ...Tensor[]] => posterior?.moments(picture()) ?? [network.encode(picture())];
  const [mean, logVariance] = await device.scope(() => device.read(...moments()));
  const std = posterior && logVariance && new Float32Array(logVariance).map(posterior.std);
  return { mean: new Float32Array(mean), std };
}

/** The latents of those pictures that the run will read. */
export async function encodePictures(
  device: Device,
  { generator: { network }, tokenizer }: DiffusionPipeline,
  plan: DiffusionPlan,
): Promise<Omit<Encoded, "embeddings">> {
  const { edit, strength, height, width } = plan;
  if (!tokenizer) return { image: edit && { mean: valuesOf(edit.original, network.latent) } };
  const inpaints = network.inpaints && !opensNothing(plan);
  const original = strength < 1 || !inpaints ? edit?.original : undefined;
  const whole = (picture: ImageData) => () =>
    fromPixels(device.upload(gridOf(picture).cells, [1, picture.height, picture.width]));
  const { stride } = tokenizer.network;
  const references: Reference[] = [];
  for (const picture of plan.references ?? []) {
    const { mean } = await posteriorOf(device, tokenizer, whole(picture));
    references.push({ latents: mean, size: [picture.height / stride, picture.width / stride] });
  }
  const masked = (): Tensor => device.upload(maskedValuesOf(plan), [1, height, width, 3]);
  return {
    references,
    image: original && (await posteriorOf(device, tokenizer, whole(original))),
    maskedImage: inpaints ? await posteriorOf(device, tokenizer, masked) : undefined,
  };
}

/** Latents [B, H, W, C] to RGBA words [B, height, width]. */
export function pixelsOf(latents: Tensor, decoder?: TokenizerModel): Tensor {
  if (decoder) return toPixels(decoder.network.decode(latents, 1));
  if (latents.dim(3) === 3) return toPixels(latents);
  const thrice = gather(latents.view(latents.size, 1), uploadIds(latents.device, [[0, 0, 0]]));
  return toPixels(thrice.view(...latents.shape.slice(0, 3), 3));
}

/** The same for previews: by a decoder that was chosen for them, or else by the latents' rough colours, if those are known. */
export function previewerOf(pipeline: DiffusionPipeline, decoder = pipeline.tokenizer): Layer {
  const { coloursOf } = pipeline.generator.network;
  if (!coloursOf || decoder !== pipeline.tokenizer) return (latents) => pixelsOf(latents, decoder);
  return (latents) => toPixels(resize(coloursOf(latents), latents.dim(1) * strideOf(pipeline)));
}
