/** Gaussian diffusion on [B, T, D]. */
import { addEvidenceKernel, denoiseKernel, flowKernel } from "../../wgsl/diffusion.ts";
import type { Device, Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";
import { gaussian } from "./gaussian.ts";
import { repeat } from "./indexing.ts";

/** [B, H, W, C], the same for every picture, so that a decoder's picture is a function of its tokens and the seed. */
export function sharedNoise(device: Device, [B, H, W, C]: [number, number, number, number], seed: number): Tensor {
  return repeat(gaussian(device, [1, H * W, C], { seed, step: 0 }), B).view(B, H, W, C);
}

/** The next state, as a weighted sum of the present one, the predicted clean value and fresh noise. */
export interface Update {
  ofState: number;
  ofClean: number;
  ofNoise: number;
  /** With this, the prediction may hold both branches, as `guide` takes them. */
  guidance?: number;
}

/** Updates z in place. `noise` may be left out where it has no weight. */
export function updateState(z: Tensor, clean: Tensor, update: Update, noise?: Tensor): void {
  const { ofState, ofClean, ofNoise, guidance } = update;
  const guided = guidance !== undefined && clean.size === 2 * z.size;
  expectShapes(guided || z.size === clean.size, "A diffusion step", z.shape, clean.shape);
  const params = { count: z.size, ofState, ofClean, ofNoise, guidance: guidance ?? 1 };
  z.device.dispatch(denoiseKernel(!!noise, guided), { clean, noise, z }, params, groupsFor(z.size));
  // A run's last step seldom adds noise, and a rehearsal does not get that far.
  if (noise) z.device.compile(denoiseKernel(false, guided));
}

/** The same, with the engine's own noise. */
export function denoise(z: Tensor, clean: Tensor, update: Update, rng: Rng): void {
  updateState(z, clean, update, update.ofNoise ? gaussian(z.device, z.shape, rng) : undefined);
}

/** Adds softplus(evidence + offset) to logits [G·B, T, K], in place. `evidence` is [B, T, K or more]. */
export function addEvidence(logits: Tensor, evidence: Tensor, offset: number): Tensor {
  const stride = evidence.dim(-1);
  const params = { count: logits.size, codes: logits.dim(-1), rows: evidence.size / stride, stride, offset };
  logits.device.dispatch(addEvidenceKernel(), { evidence, logits }, params, groupsFor(logits.size));
  return logits;
}

export interface FlowStep {
  /** The flow ends at the clean value times this. */
  signal: number;
  /** The time that is left, and how much of it this step takes. */
  remaining: number;
  stride: number;
  /** 0 for Euler's step, as the first must be, and ½ for that of Adams and Bashforth. */
  momentum: number;
  /** Multiplies the result. */
  gain: number;
}

/** Updates x in place, and leaves this step's velocity for the next. */
export function flow(x: Tensor, clean: Tensor, velocity: Tensor, step: FlowStep): void {
  expectShapes(x.size === clean.size && x.size === velocity.size, "A flow step", x.shape, clean.shape);
  x.device.dispatch(flowKernel(), { clean, velocity, x }, { count: x.size, ...step }, groupsFor(x.size));
}
