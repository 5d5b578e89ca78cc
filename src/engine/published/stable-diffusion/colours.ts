/** Both fits are those that ComfyUI publishes. */
import type { LatentColours } from "../latent-colours.ts";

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
