/** Standard normal draws on [B, T, D]. Apart from diffusion.ts, which can then stay out of the worker's own script. */
import { gaussianKernel } from "../../wgsl/gaussian.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";

export function gaussian(device: Device, shape: readonly number[], rng: Rng): Tensor {
  const out = device.empty(shape);
  const params = { count: out.size, positions: out.dim(1), width: out.dim(2), ...rng };
  device.dispatch(gaussianKernel(), { out }, params, groupsFor(out.size));
  return out;
}
