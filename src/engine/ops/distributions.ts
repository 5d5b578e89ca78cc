/**
 * Distributions over the codes, one per position of a [B, T] token grid. Logits are [B, T, K], or [2B, T, K] with
 * the conditional branch first.
 */
import {
  logProbabilityKernel,
  movementKernel,
  perturbKernel,
  probabilitiesKernel,
  rememberKernel,
  reviseKernel,
} from "../../wgsl/distributions.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes, product } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";
import { planRows } from "./rows.ts";

/** Which random stream a step uses. */
export interface Rng {
  seed: number;
  step: number;
}

export interface LogitOptions {
  /** w in u + w(c − u). It applies when the logits hold both branches. */
  guidance: number;
  /** Position j of a picture has the guidance w + j·slope. */
  slope?: number;
  temperature: number;
}

/** For tokens of this shape. */
export function logitParams(
  logits: Tensor,
  shape: readonly number[],
  { guidance, slope = 0, temperature }: LogitOptions,
) {
  const rows = product(shape);
  const codes = logits.dim(-1);
  const branches = logits.size / (rows * codes);
  expectShapes(branches === 1 || branches === 2, "Guidance", logits.shape, shape);
  const sharpness = 1 / Math.max(temperature, 1e-6);
  return { rows, positions: shape.at(-1) ?? 1, codes, guided: branches - 1, guidance, slope, sharpness };
}

/** [B, T, K]: the softmax at masked positions, and certainty of the token elsewhere. The mask id is K unless given. */
export function probabilities(
  logits: Tensor,
  tokens: Tensor,
  options: LogitOptions & { mask?: number },
  into?: Tensor,
): Tensor {
  const out = into ?? logits.device.empty([...tokens.shape, logits.dim(-1)]);
  const { layout, groups } = planRows(logits.device, tokens.size);
  const params = { ...logitParams(logits, tokens.shape, options), mask: options.mask ?? logits.dim(-1) };
  logits.device.dispatch(probabilitiesKernel(layout), { logits, tokens, out }, params, groups);
  return out;
}

/** ln p of each token: [B, T] under `guidance` or, without it, [G, T] for one grid under each of G sets of logits. */
export function logProbabilities(logits: Tensor, tokens: Tensor, guidance?: number): Tensor {
  expectShapes(logits.dim(-2) === tokens.dim(-1), "Scoring", logits.shape, tokens.shape);
  const out = logits.device.empty(guidance === undefined ? logits.shape.slice(0, -1) : tokens.shape);
  const { layout, groups } = planRows(logits.device, out.size);
  const params = {
    ...logitParams(logits, out.shape, { guidance: guidance ?? 1, temperature: 1 }),
    positions: tokens.size,
  };
  logits.device.dispatch(logProbabilityKernel(layout), { logits, tokens, out }, params, groups);
  return out;
}

/** [B, T, K]: the guided logits, with Gaussian noise of this deviation. */
export function perturb(logits: Tensor, tokens: Tensor, guidance: number, deviation: number, rng: Rng): Tensor {
  const out = logits.device.empty([...tokens.shape, logits.dim(-1)]);
  const params = {
    ...logitParams(logits, tokens.shape, { guidance, temperature: 1 }),
    ...rng,
    count: out.size,
    deviation,
  };
  logits.device.dispatch(perturbKernel(), { logits, out }, params, groupsFor(out.size));
  return out;
}

export interface Revision {
  /** How many masked positions of each grid draw from |now − before|: those with the least KL(now ‖ before). */
  still: number;
  /** The others draw from now + momentum·(now − before), clipped at zero. */
  momentum: number;
}

/** Two steps' probabilities [B, T, K] to logits of the same shape. */
export function revise(now: Tensor, before: Tensor, tokens: Tensor, revision: Revision): Tensor {
  const { device } = now;
  const rows = tokens.size;
  const codes = now.dim(-1);
  const movement = device.empty([rows, 2]);
  const out = device.empty(now.shape);
  const { layout, groups } = planRows(device, rows);
  device.dispatch(movementKernel(layout), { now, before, tokens, out: movement }, { rows, codes }, groups);
  const params = { rows, positions: tokens.dim(-1), codes, ...revision };
  device.dispatch(reviseKernel(layout), { now, before, movement, out }, params, groups);
  return out;
}

/** Overwrites the rows of `history` that are masked now. */
export function remember(now: Tensor, tokens: Tensor, history: Tensor): void {
  const params = { count: now.size, codes: now.dim(-1) };
  now.device.dispatch(rememberKernel(), { now, tokens, history }, params, groupsFor(now.size));
}
