/** The published networks at their real widths, in each format of weights. */
import type { Device } from "../../../src/engine/device/device.ts";
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { uvitConfig } from "../../../src/engine/published/amused/config.ts";
import { uvit } from "../../../src/engine/published/amused/uvit.ts";
import * as taesd from "../../../src/engine/published/autoencoders/autoencoder-tiny.ts";
import { vaeDecoder, vaeEncoder } from "../../../src/engine/published/autoencoders/vae.ts";
import { type ClipConfig, clipTextEncoder } from "../../../src/engine/published/clip/text-encoder.ts";
import type { Submodel } from "../../../src/engine/published/components.ts";
import { unet2d } from "../../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../../src/engine/published/dit/transformer.ts";
import { DDPM_256, DIT_XL, SD_AUTOENCODER } from "../../published-sizes.ts";
import { SD_STAGES, SDXL_STAGES, unetLayers } from "./stable-diffusion.ts";
import { emptyParameters, FORMATS, type Workload } from "./workload.ts";

type Network = (device: Device, p: Parameters) => unknown;

/** A transformer's further blocks meet no further kernels. */
const DEPTH = 2;
const TEXT = Array<number>(77).fill(0);

/** The text encoder of Stable Diffusion and aMUSEd, and SDXL's second. */
const CLIP_L: ClipConfig = {
  width: 768,
  depth: DEPTH,
  heads: 12,
  hidden: 3072,
  vocabSize: 49408,
  positions: TEXT.length,
  projection: 768,
  epsilon: 1e-5,
  activation: "quickGelu",
  pooledAt: () => 0,
};
const CLIP_G: ClipConfig = {
  ...CLIP_L,
  width: 1280,
  heads: 20,
  hidden: 5120,
  projection: 1280,
  activation: "exactGelu",
};

/** A class's defaults are the published model's sizes. */
const withDefaults = (p: Parameters, config: Submodel["config"] = {}): Submodel => ({ p, config }) as Submodel;

const autoencoder: Network = (device, p) => {
  const encode = vaeEncoder(p.at("encoder"), SD_AUTOENCODER, 8);
  const decode = vaeDecoder(p.at("decoder"), SD_AUTOENCODER, 4);
  for (const side of [512, 1024]) device.scope(() => void decode(device.empty([1, side / 8, side / 8, 4])));
  return encode(device.empty([1, 512, 512, 3]));
};

const tinyAutoencoder: Network = (device, p) => {
  const { encode, decode } = taesd.build(withDefaults(p));
  return decode(encode(device.empty([1, 256, 256, 3])), 1);
};

const amused: Network = (device, p) => {
  const config = uvitConfig(withDefaults(p, { num_hidden_layers: DEPTH, sample_size: 16 }), CLIP_L, 8255);
  const text = clipTextEncoder(p.at("text"), CLIP_L)(device, [TEXT, TEXT]);
  return uvit(p.biased(false), config)(text, [256, 256, 0, 0, 6])(device.empty([1, 256]));
};

const NETWORKS: Record<string, Network> = {
  "SD's autoencoder": autoencoder,
  "SD's U-Net": (device, p) => unetLayers(device, p, SD_STAGES, CLIP_L.width),
  "SDXL's U-Net": (device, p) => unetLayers(device, p, SDXL_STAGES, CLIP_L.width + CLIP_G.width),
  "SD's text encoder": (device, p) => clipTextEncoder(p, CLIP_L)(device, [TEXT, TEXT]),
  "SDXL's text encoder": (device, p) => clipTextEncoder(p, CLIP_G)(device, [TEXT, TEXT]),
  "DDPM's U-Net": (device, p) => unet2d(p, DDPM_256)(device.empty([1, 256, 256, 3]), 500),
  "DiT-XL": (device, p) =>
    ditTransformer(p, { ...DIT_XL, depth: DEPTH })(device.empty([1, 1024, 4]), 500, device.empty([2, 1])),
  TAESD: tinyAutoencoder,
  aMUSEd: amused,
};

export const PUBLISHED: Workload[] = Object.entries(NETWORKS).flatMap(([name, network]) =>
  FORMATS.map((format) => ({
    name: `${name}, ${format}`,
    run: (device) => device.run(() => network(device, emptyParameters(device, format))),
  })),
);
