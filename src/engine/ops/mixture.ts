import { mixtureKernel } from "../../wgsl/mixture.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";

/** What a low-rank Gaussian mixture's means have in common: M [K, H, r] and s [K, H]. */
export interface Mixture {
  M: Tensor;
  s: Tensor;
}

/** How many values describe one position's mixture. */
export const mixtureInputs = ({ M }: Mixture): number => M.dim(0) * (1 + M.dim(2)) + 1 + M.dim(1);

/** [B, T, inputs] to draws [B, T, H] and their ln p, [B, T]. The temperature tempers π and scales ε. */
export function drawMixture(outputs: Tensor, mixture: Mixture, temperature: number, rng: Rng) {
  const { device } = outputs;
  const { M } = mixture;
  const B = outputs.dim(0);
  const T = outputs.dim(1);
  expectShapes(outputs.dim(2) === mixtureInputs(mixture), "A mixture", outputs.shape, M.shape);
  const drawn = { z: device.empty([B, T, M.dim(1)]), density: device.empty([B, T]) };
  const sizes = { count: B * T, positions: T, components: M.dim(0), latent: M.dim(1), rank: M.dim(2) };
  const params = { ...sizes, temperature, ...rng };
  device.dispatch(mixtureKernel(), { outputs, ...mixture, ...drawn }, params, groupsFor(B * T));
  return drawn;
}
