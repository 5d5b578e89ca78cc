/** Published networks at their real sizes, without weights, for a CountingDevice. */
import { vaeDecoder, vaeEncoder } from "../../src/engine/published/autoencoders/vae.ts";
import { unet2d } from "../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../src/engine/published/dit/transformer.ts";
import { emptyStateDict } from "./empty-state-dict.ts";

const SD_AUTOENCODER = { widths: [128, 256, 512, 512], depth: 2, groups: 32, attention: true };

const DDPM_256 = {
  channels: 3,
  widths: [128, 128, 256, 256, 512, 512],
  depth: 2,
  groups: 32,
  epsilon: 1e-6,
  downAttends: [false, false, false, false, true, false],
  upAttends: [false, true, false, false, false, false],
  middle: { attention: { groups: 32, epsilon: 1e-6 } },
  downsamplePadding: 0,
  timeWidth: 512,
  frequencyShift: 1,
};

const DIT_XL = {
  width: 1152,
  depth: 28,
  heads: 16,
  hidden: 4608,
  activation: "gelu",
  side: 32,
  latent: 4,
  outputs: 8,
  patch: 2,
  classes: 1000,
  attentionBias: true,
  epsilon: 1e-5,
  affine: false,
};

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
