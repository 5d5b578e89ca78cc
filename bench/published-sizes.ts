/** The sizes of published networks, as their configuration files give them. */
import type { VaeConfig } from "../src/engine/published/autoencoders/vae.ts";
import { clipConfig } from "../src/engine/published/clip/config.ts";
import type { ClipConfig } from "../src/engine/published/clip/text-encoder.ts";
import type { UNetConfig } from "../src/engine/published/ddpm/unet.ts";
import type { DitConfig } from "../src/engine/published/dit/transformer.ts";
import { conditionalUnetConfig } from "../src/engine/published/stable-diffusion/config.ts";
import type { ConditionalUNetConfig } from "../src/engine/published/stable-diffusion/unet.ts";
import type { Component } from "../src/engine/weights/checkpoint.ts";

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

/** The config.json of each network of Stable Diffusion, without the settings that are their class's defaults. */
export const SD_CONFIGS = {
  /** SD 1.5's. */
  unet: {
    sample_size: 64,
    cross_attention_dim: 768,
  },
  /** SD-Turbo's, which has the sizes of SD 2's. */
  turboUnet: {
    sample_size: 64,
    cross_attention_dim: 1024,
    attention_head_dim: [5, 10, 20, 20],
    use_linear_projection: true,
  },
  /** SDXL-Turbo's. SDXL's differs only in its sample size. */
  xlUnet: {
    sample_size: 64,
    block_out_channels: [320, 640, 1280],
    down_block_types: ["DownBlock2D", "CrossAttnDownBlock2D", "CrossAttnDownBlock2D"],
    up_block_types: ["CrossAttnUpBlock2D", "CrossAttnUpBlock2D", "UpBlock2D"],
    cross_attention_dim: 2048,
    attention_head_dim: [5, 10, 20],
    transformer_layers_per_block: [1, 2, 10],
    use_linear_projection: true,
    addition_embed_type: "text_time",
    addition_time_embed_dim: 256,
    projection_class_embeddings_input_dim: 2816,
  },
  /** The text encoder of SD 1.5 and aMUSEd, and SDXL's first. */
  clipL: {
    hidden_size: 768,
    num_attention_heads: 12,
    intermediate_size: 3072,
    projection_dim: 768,
  },
  /** SD-Turbo's text encoder. */
  clipH: {
    hidden_size: 1024,
    num_hidden_layers: 23,
    num_attention_heads: 16,
    intermediate_size: 4096,
    hidden_act: "gelu",
  },
  /** SDXL's second text encoder. */
  clipG: {
    hidden_size: 1280,
    num_hidden_layers: 32,
    num_attention_heads: 20,
    intermediate_size: 5120,
    projection_dim: 1280,
    hidden_act: "gelu",
  },
} satisfies Record<string, Component["config"]>;

export const componentOf = (config: Component["config"]): Component =>
  ({ config, location: "config.json" }) as Component;

export const SD_UNET: ConditionalUNetConfig = conditionalUnetConfig(componentOf(SD_CONFIGS.unet));
/** With one layer in each stage where SD 1.5 has two, so that onnxruntime-web can hold it in WebAssembly's memory. */
export const SD_SHALLOW_UNET: ConditionalUNetConfig = conditionalUnetConfig(
  componentOf({ ...SD_CONFIGS.unet, layers_per_block: 1 }),
);
export const SD_TURBO_UNET: ConditionalUNetConfig = conditionalUnetConfig(componentOf(SD_CONFIGS.turboUnet));
export const SDXL_UNET: ConditionalUNetConfig = conditionalUnetConfig(componentOf(SD_CONFIGS.xlUnet));

export const CLIP_L: ClipConfig = clipConfig(componentOf(SD_CONFIGS.clipL));
export const CLIP_H: ClipConfig = clipConfig(componentOf(SD_CONFIGS.clipH));
export const CLIP_G: ClipConfig = clipConfig(componentOf(SD_CONFIGS.clipG));

/** The length to which CLIP pads every text. */
export const TEXT_TOKENS = CLIP_L.positions;
