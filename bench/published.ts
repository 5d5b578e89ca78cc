/** The model rows of published networks: at their real widths, on seeded weights in f32. */
import { parametersOf } from "../src/engine/loading/parameters.ts";
import { vaeDecoder } from "../src/engine/published/autoencoders/vae.ts";
import { type UNetConfig, unet2d } from "../src/engine/published/ddpm/unet.ts";
import type { ModelRow } from "./models.ts";
import { random } from "./operands.ts";
import { SD_AUTOENCODER } from "./published-sizes.ts";
import { seededWeights } from "./seeded-weights.ts";

const TIMESTEP = 500;
const LATENT = 4;

export const ddpmStep = (config: UNetConfig): ModelRow => ({
  name: `DDPM U-Net step, ${config.sampleSize[0]} px`,
  async prepare(gpu) {
    const weights = seededWeights(gpu);
    const unet = unet2d(parametersOf(weights), config);
    const sample = random(1, ...config.sampleSize, config.channels);
    const x = gpu.constant(sample.values, sample.shape);
    return {
      constants: [x, ...weights.constants],
      ours: () => unet(x, TIMESTEP),
      theirs: (onnx, g) => onnx.ddpmGraph(g, weights.stateDict.tensors, config, sample, TIMESTEP),
    };
  },
});

export const sdDecoder = (side: number): ModelRow => ({
  name: `SD decoder, ${side} px`,
  async prepare(gpu) {
    const weights = seededWeights(gpu);
    const decode = vaeDecoder(parametersOf(weights), SD_AUTOENCODER, LATENT);
    const latents = random(1, side / 8, side / 8, LATENT);
    const z = gpu.constant(latents.values, latents.shape);
    return {
      constants: [z, ...weights.constants],
      ours: () => decode(z),
      theirs: (onnx, g) => onnx.vaeDecoderGraph(g, weights.stateDict.tensors, SD_AUTOENCODER, latents),
    };
  },
});
