/** The U-Nets of the Stable Diffusion family, their text encoders and their previews. */
import { previewerOf } from "../../../src/engine/calls/diffusion/latents.ts";
import type { Device, Tensor } from "../../../src/engine/device/device.ts";
import type { DiffusionPipeline } from "../../../src/engine/loading/model.ts";
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { clipLastStates, clipTextEncoder } from "../../../src/engine/published/clip/text-encoder.ts";
import { colourLayer } from "../../../src/engine/published/latent-colours.ts";
import { SD_COLOURS } from "../../../src/engine/published/stable-diffusion/colours.ts";
import type { SpatialTransformerConfig } from "../../../src/engine/published/stable-diffusion/transformer.ts";
import { type ConditionalUNetConfig, conditionalUnet } from "../../../src/engine/published/stable-diffusion/unet.ts";
import { CLIP_G, CLIP_H, CLIP_L, SD_TURBO_UNET, SD_UNET, SDXL_UNET, TEXT_TOKENS } from "../../published-sizes.ts";
import { DEPTH, type Network } from "./workload.ts";

/** In pixels. */
type Size = [height: number, width: number];

const STRIDE = 8;
const SMALL: Size = [128, 128];
export const USUAL: Size = [512, 512];
const LARGE: Size = [1024, 1024];
/** Its latents have odd sides at each of the first three levels. */
const ODD: Size = [456, 648];

export const TEXT: number[] = Array(TEXT_TOKENS).fill(0);

const latentsOf = (device: Device, [height, width]: Size, channels: number): Tensor =>
  device.empty([1, height / STRIDE, width / STRIDE, channels]);

/** One guidance branch of a step, at each of these sizes. */
export const unetAt =
  (config: ConditionalUNetConfig, ...sizes: Size[]): Network =>
  (device, p) => {
    const { inputs, textWidth, guidanceWidth, added } = config;
    const unet = conditionalUnet(p, config);
    const conditioning = {
      text: device.empty([1, TEXT_TOKENS, textWidth]),
      guidance: guidanceWidth ? device.empty([1, guidanceWidth]) : undefined,
      added: added && device.empty([1, added.width]),
    };
    for (const size of sizes) device.scope(() => void unet(latentsOf(device, size, inputs), 500, conditioning));
  };

/** With one residual block at each level, and one block in each transformer. Further ones meet no further kernels. */
function shallow(config: ConditionalUNetConfig): ConditionalUNetConfig {
  const single = (transformer: SpatialTransformerConfig) => ({ ...transformer, depth: 1 });
  const middle = config.middle?.transformer;
  return {
    ...config,
    depth: 1,
    down: config.down.map((level) => level.map(single)),
    middle: { transformer: middle && single(middle) },
    up: config.up.map((level) => level.map(single)),
  };
}

function previews(device: Device, p: Parameters): void {
  const pipeline = {
    generator: { network: { coloursOf: colourLayer(p, SD_COLOURS, SD_UNET.outputs) } },
    tokenizer: { network: { stride: STRIDE } },
  };
  const draw = previewerOf(pipeline as DiffusionPipeline);
  for (const size of [SMALL, USUAL, LARGE, ODD]) draw(latentsOf(device, size, SD_UNET.outputs));
}

export const STABLE_DIFFUSION: Record<string, Network> = {
  "SD 1.5's U-Net": unetAt(shallow(SD_UNET), SMALL, USUAL, ODD),
  "LCM's U-Net, with a mask": unetAt(shallow({ ...SD_UNET, inputs: 9, guidanceWidth: 256 }), SMALL, USUAL),
  "SD-Turbo's U-Net": unetAt(shallow(SD_TURBO_UNET), SMALL, USUAL, ODD),
  "SDXL's U-Net": unetAt(shallow(SDXL_UNET), SMALL, USUAL, LARGE, ODD),
  "SD 1.5's text encoder": (device, p) => clipLastStates(p, { ...CLIP_L, depth: DEPTH })(device, [TEXT]),
  "SD-Turbo's text encoder": (device, p) => clipLastStates(p, { ...CLIP_H, depth: DEPTH })(device, [TEXT]),
  "SDXL's second text encoder": (device, p) => clipTextEncoder(p, { ...CLIP_G, depth: DEPTH })(device, [TEXT]),
  "SD's previews": previews,
};
