/** A latent's channels are nearly linear in the colour of its pixels, which is enough for a preview. */
import type { Layer, Parameters } from "../../nn/layer.ts";
import { linear } from "../../ops/matmul.ts";

/** Red, green and blue in [-1, 1], from the four channels of the scaled latents. */
export interface LatentColours {
  weights: number[][];
  bias: number[];
}

// Both fits are those that ComfyUI publishes.
export const SD_COLOURS: LatentColours = {
  weights: [
    [0.3512, 0.325, -0.2829, -0.212],
    [0.2297, 0.4974, 0.1762, -0.2616],
    [0.3227, 0.235, 0.2721, -0.7177],
  ],
  bias: [0, 0, 0],
};

export const SDXL_COLOURS: LatentColours = {
  weights: [
    [0.3651, -0.2533, 0.1076, -0.3165],
    [0.4232, -0.0042, 0.1111, -0.2492],
    [0.4341, 0.1068, -0.0362, -0.2188],
  ],
  bias: [0.1084, -0.0175, -0.0011],
};

/** Undefined for latents of another width, which must belong to another autoencoder. */
export function colourLayer(p: Parameters, { weights, bias }: LatentColours, channels: number): Layer | undefined {
  if (channels !== weights[0]?.length) return undefined;
  const layer = {
    ...p.matrix(Float32Array.from(weights.flat()), 3, channels),
    bias: p.table(Float32Array.from(bias), 3),
  };
  return (latents) => linear(latents, layer);
}
