/** Previews of FLUX.2's latents. The fit is the one that ComfyUI publishes. */
import type { Layer, Parameters } from "../../nn/layer.ts";
import { PATCH, unpatchify } from "../autoencoders/patches.ts";
import { colourLayer, type LatentColours } from "../latent-colours.ts";

const COLOURS: LatentColours = {
  weights: [
    [
      0.0058, 0.0495, -0.0099, 0.2144, 0.0166, 0.0157, -0.0398, -0.0052, -0.3527, -0.0301, -0.0107, 0.0746, 0.0156,
      -0.0034, 0.0032, -0.0939, 0.0018, 0.0284, -0.0024, 0.1207, 0.0128, 0.0137, 0.0095, 0, -0.0465, 0.0095, 0.029,
      0.022, -0.0332, -0.0085, -0.0076, -0.0111,
    ],
    [
      0.0113, 0.0443, 0.0096, 0.3009, -0.0039, 0.0103, 0.0902, 0.0095, -0.2712, -0.0356, 0.0078, 0.009, 0.0169, -0.004,
      0.0181, -0.0008, 0.0043, 0.0056, -0.0022, -0.0026, 0.0101, -0.0072, 0.0092, -0.0077, -0.0204, 0.0012, -0.0034,
      0.0169, -0.0457, 0.0389, 0.0003, -0.046,
    ],
    [
      0.0073, 0.0836, 0.0644, 0.3652, -0.0054, -0.016, -0.0235, 0.0109, -0.1666, -0.018, 0.0013, -0.0941, 0.007,
      -0.0114, 0.008, 0.0186, 0.0104, -0.0127, -0.003, 0.0065, 0.0142, -0.0007, -0.0059, -0.0049, -0.0312, -0.0066,
      0.0025, -0.0048, -0.0468, 0.0609, -0.0043, -0.0614,
    ],
  ],
  bias: [-0.0329, -0.0718, -0.0851],
};

/** Undefined for another autoencoder's. */
export function patchColours(p: Parameters, channels: number): Layer | undefined {
  const coloursOf = colourLayer(p, COLOURS, channels / PATCH ** 2);
  return coloursOf && ((latents) => coloursOf(unpatchify(latents)));
}
