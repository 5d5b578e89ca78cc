/** The sizes of published networks, as their configuration files give them. */
import type { VaeConfig } from "../src/engine/published/autoencoders/vae.ts";
import type { UNetConfig } from "../src/engine/published/ddpm/unet.ts";
import type { DitConfig } from "../src/engine/published/dit/transformer.ts";

/** Stable Diffusion's, and SDXL's too. Its latents have four channels, and an eighth of the picture's side. */
export const SD_AUTOENCODER: VaeConfig = {
  widths: [128, 256, 512, 512],
  depth: 2,
  groups: 32,
  attention: true,
};

/** google/ddpm-celebahq-256 and its siblings. */
export const DDPM_256: UNetConfig = {
  groups: 32,
  epsilon: 1e-6,
  sampleSize: [256, 256],
  channels: 3,
  widths: [128, 128, 256, 256, 512, 512],
  depth: 2,
  downAttends: [false, false, false, false, true, false],
  upAttends: [false, true, false, false, false, false],
  middle: { attention: { groups: 32, epsilon: 1e-6 } },
  downsamplePadding: 0,
  centresInput: false,
  timeWidth: 512,
  cosinesFirst: false,
  frequencyShift: 1,
};

/** google/ddpm-cifar10-32. */
export const DDPM_32: UNetConfig = {
  ...DDPM_256,
  sampleSize: [32, 32],
  widths: [128, 256, 256, 256],
  downAttends: [false, true, false, false],
  upAttends: [false, false, true, false],
};

/** DiT-XL/2 at 256 px. */
export const DIT_XL: DitConfig = {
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
