/** The published networks at their real widths, in each format of weights. */
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { uvitConfig } from "../../../src/engine/published/amused/config.ts";
import { uvit } from "../../../src/engine/published/amused/uvit.ts";
import * as taesd from "../../../src/engine/published/autoencoders/autoencoder-tiny.ts";
import { vaeDecoder, vaeEncoder } from "../../../src/engine/published/autoencoders/vae.ts";
import { clipTextEncoder } from "../../../src/engine/published/clip/text-encoder.ts";
import type { Submodel } from "../../../src/engine/published/components.ts";
import { unet2d } from "../../../src/engine/published/ddpm/unet.ts";
import { ditTransformer } from "../../../src/engine/published/dit/transformer.ts";
import { CLIP_L, DDPM_256, DIT_XL, SD_AUTOENCODER } from "../../published-sizes.ts";
import { PAPERS } from "./papers.ts";
import { STABLE_DIFFUSION, TEXT } from "./stable-diffusion.ts";
import { DEPTH, emptyParameters, FORMATS, type Network, nameOf, type Workload } from "./workload.ts";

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
  const text = clipTextEncoder(p.at("text"), { ...CLIP_L, depth: DEPTH })(device, [TEXT, TEXT]);
  return uvit(p.biased(false), config)(text, [256, 256, 0, 0, 6])(device.empty([1, 256]));
};

const NETWORKS: Record<string, Network> = {
  "SD's autoencoder": autoencoder,
  ...STABLE_DIFFUSION,
  "DDPM's U-Net": (device, p) => unet2d(p, DDPM_256)(device.empty([1, 256, 256, 3]), 500),
  "DiT-XL": (device, p) =>
    ditTransformer(p, { ...DIT_XL, depth: DEPTH })(device.empty([1, 1024, 4]), 500, device.empty([2, 1])),
  TAESD: tinyAutoencoder,
  aMUSEd: amused,
  ...PAPERS,
};

export const PUBLISHED: Workload[] = Object.entries(NETWORKS).flatMap(([name, network]) =>
  FORMATS.map((format) => ({
    name: `${name}, ${nameOf(format)}`,
    run: (device) => device.run(() => network(device, emptyParameters(device, format))),
  })),
);
