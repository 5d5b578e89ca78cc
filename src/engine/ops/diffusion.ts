/** Gaussian diffusion on [B, T, D]. */
import { addEvidenceKernel, denoiseKernel, gaussianKernel } from "../../wgsl/diffusion.ts";
import type { Gpu } from "../gpu/gpu.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import type { Dice } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";

/** Standard normal draws. */
export function gaussian(gpu: Gpu, shape: readonly number[], dice: Dice): Tensor {
  const out = gpu.empty(shape);
  const params = { count: out.size, positions: out.dim(1), width: out.dim(2), ...dice };
  gpu.dispatch(gaussianKernel(), { out }, params, groupsFor(out.size));
  return out;
}

/** The next state, as a weighted sum of the present one, the predicted clean value and fresh noise. */
export interface Update {
  ofState: number;
  ofClean: number;
  ofNoise: number;
}

/** Updates z in place. */
export function denoise(z: Tensor, clean: Tensor, update: Update, dice: Dice): void {
  expectShapes(z.size === clean.size, "A diffusion step", z.shape, clean.shape);
  const noise = update.ofNoise ? gaussian(z.gpu, z.shape, dice) : clean;
  z.gpu.dispatch(denoiseKernel(), { clean, noise, z }, { count: z.size, ...update }, groupsFor(z.size));
}

/** Adds softplus(evidence + offset) to logits [G·B, T, K], in place. `evidence` is [B, T, K or more]. */
export function addEvidence(logits: Tensor, evidence: Tensor, offset: number): Tensor {
  const stride = evidence.dim(-1);
  const params = { count: logits.size, codes: logits.dim(-1), rows: evidence.size / stride, stride, offset };
  logits.gpu.dispatch(addEvidenceKernel(), { evidence, logits }, params, groupsFor(logits.size));
  return logits;
}
