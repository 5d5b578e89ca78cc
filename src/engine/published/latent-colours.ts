/** A latent's channels are nearly linear in the colour of its pixels, which is enough for a preview. */
import type { Layer, Parameters } from "../nn/layer.ts";
import { linear } from "../ops/matmul.ts";

/** Red, green and blue in [-1, 1], from the channels of the scaled latents. */
export interface LatentColours {
  weights: number[][];
  bias: number[];
}

/** Undefined for latents of another width, which must belong to another autoencoder. */
export function colourLayer(p: Parameters, { weights, bias }: LatentColours, channels: number): Layer | undefined {
  if (channels !== weights[0]?.length) return undefined;
  const layer = {
    ...p.matrix(Float32Array.from(weights.flat()), 3, channels),
    bias: p.table(Float32Array.from(bias), 3),
  };
  return (latents) => linear(latents, layer);
}
