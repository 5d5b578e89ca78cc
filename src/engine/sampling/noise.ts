/** Where a diffusion pipeline gets its noise. Either way, a picture's noise is the same at any count. */
import { gaussian } from "../ops/gaussian.ts";
import type { DiffusionRequest } from "./denoising.ts";
import type { Noise } from "./schedulers/scheduler.ts";
import { TorchGenerator } from "./torch-generator.ts";

type Request = Pick<DiffusionRequest, "device" | "seed" | "shape">;

/** As in diffusers: picture i draws [C, H, W] at a time from `torch.Generator("cpu").manual_seed(seed + i)`. */
export function torchNoise({ device, seed, shape }: Request): Noise {
  const [B, H, W, C] = shape;
  const T = H * W;
  const generators = Array.from({ length: B }, (_, i) => new TorchGenerator(seed + i));
  return () => {
    const values = new Float32Array(B * T * C);
    for (const [image, generator] of generators.entries()) {
      const planes = generator.randn(C * T);
      for (let i = 0; i < C * T; i++) values[image * T * C + i] = planes[(i % C) * T + Math.floor(i / C)] as number;
    }
    return device.upload(values, shape);
  };
}

/** The engine's own hash of seed, picture, draw and position. */
export function hashedNoise({ device, seed, shape }: Request): Noise {
  const [B, H, W, C] = shape;
  let draws = 0;
  return () => gaussian(device, [B, H * W, C], { seed, step: draws++ }).view(...shape);
}
