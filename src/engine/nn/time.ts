import type { Gpu } from "../gpu/gpu.ts";
import type { Tensor } from "../gpu/tensor.ts";

export const TIME_FEATURES = 16;

/** [1, TIME_FEATURES]: the first terms of a cosine series in t, which is from 0 to 1. */
export const timeFeatures = (gpu: Gpu, t: number): Tensor =>
  gpu.upload(
    Float32Array.from({ length: TIME_FEATURES }, (_, k) => Math.cos(Math.PI * t * k)),
    [1, TIME_FEATURES],
  );
