/** Published networks at their real sizes, without weights, for a CountingDevice. */
import {
  CLIP_G,
  CLIP_H,
  CLIP_L,
  DDPM_256,
  DIT_XL,
  SD_AUTOENCODER,
  SD_TURBO_UNET,
  SD_UNET,
  SDXL_UNET,
  TEXT_TOKENS,
} from "../../bench/published-sizes.ts";
import { vaeDecoder, vaeEncoder } from "../../src/engine/published/autoencoders/vae.ts";
import { clipTextEncoder } from "../../src/engine/published/clip/text-encoder.ts";
import { unet2d } from "../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../src/engine/published/dit/transformer.ts";
import { conditionalUnet } from "../../src/engine/published/stable-diffusion/unet.ts";
import { emptyStateDict } from "./empty-state-dict.ts";

/** Each of these gives a function that records one pass, at a picture's size in pixels. */
export function sdDecoder(device) {
  const decode = vaeDecoder(emptyStateDict(device), SD_AUTOENCODER, 4);
  return (height, width, count = 1) => decode(device.empty([count, height / 8, width / 8, 4]));
}

export function sdEncoder(device) {
  const encode = vaeEncoder(emptyStateDict(device), SD_AUTOENCODER, 8);
  return (height, width) => encode(device.empty([1, height, width, 3]));
}

export function ddpmUnet(device) {
  const unet = unet2d(emptyStateDict(device), DDPM_256);
  return (height, width) => unet(device.empty([1, height, width, 3]), 500);
}

/** With guidance. */
export function ditXl(device) {
  const forward = ditTransformer(emptyStateDict(device), DIT_XL);
  return (height, width) => forward(device.empty([1, (height * width) / 64, 4]), 500, device.empty([2, 1]));
}

/** One guidance branch. The weights are f32, unless `p` has others, such as `emptyParameters(device, "int8")`. */
const conditionalUnetOf =
  (config) =>
  (device, p = emptyStateDict(device)) => {
    const unet = conditionalUnet(p, config);
    return (height, width, count = 1) =>
      unet(device.empty([count, height / 8, width / 8, config.inputs]), 500, {
        text: device.empty([1, TEXT_TOKENS, config.textWidth]),
        added: config.added && device.empty([1, config.added.width]),
      });
  };

export const sdUnet = conditionalUnetOf(SD_UNET);
export const sdTurboUnet = conditionalUnetOf(SD_TURBO_UNET);
export const sdxlUnet = conditionalUnetOf(SDXL_UNET);

/** A text encoder's pass takes a number of texts. */
const textEncoderOf =
  (config) =>
  (device, p = emptyStateDict(device)) => {
    const encode = clipTextEncoder(p, config);
    return (count = 1) => encode(device, Array(count).fill(Array(TEXT_TOKENS).fill(0)));
  };

export const clipL = textEncoderOf(CLIP_L);
export const clipH = textEncoderOf(CLIP_H);
export const clipG = textEncoderOf(CLIP_G);
