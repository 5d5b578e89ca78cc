/** Published networks at their real sizes, without weights, for a CountingDevice. */
import { DDPM_256, DIT_XL, SD_AUTOENCODER } from "../../bench/published-sizes.ts";
import { vaeDecoder, vaeEncoder } from "../../src/engine/published/autoencoders/vae.ts";
import { unet2d } from "../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../src/engine/published/dit/transformer.ts";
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
