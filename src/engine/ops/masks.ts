/** Masking and unmasking the positions of [B, T] token grids. */
import { hideKernel, rehashKernel, remaskKernel, rescoreKernel, revealKernel, stampKernel } from "../../wgsl/masks.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";
import type { Proposal } from "./sample.ts";

/** The grids of one run. */
export interface Canvas {
  /** What the run was given: the tokens to keep, and `mask` at the `open` positions of each grid. */
  start: Tensor;
  /** The same, per picture, for choices that are made before any GPU work. */
  given: Uint32Array[];
  /** At first a copy of `start`. It is decoded in place. */
  tokens: Tensor;
  mask: number;
  open: number;
}

const gridParams = (tokens: Tensor, mask: number) => ({ count: tokens.size, positions: tokens.dim(-1), mask });

/** Overwrites `tokens` with the guess, but for each image's `masked` least confident positions. */
export function remask({ guess, confidence }: Proposal, masked: number, mask: number, tokens: Tensor): void {
  const params = { ...gridParams(tokens, mask), masked };
  tokens.device.dispatch(remaskKernel(), { guess, confidence, tokens }, params, groupsFor(tokens.size));
}

/** Confidences [B, T] under which `remask` may revoke any drawn token, but none of `start`. */
export function rescore(scores: Tensor, { start, tokens, mask }: Canvas, noise: number, rng: Rng): Tensor {
  const confidence = tokens.device.empty(tokens.shape);
  const params = { ...gridParams(tokens, mask), ...rng, noise };
  tokens.device.dispatch(rescoreKernel(), { scores, tokens, start, confidence }, params, groupsFor(tokens.size));
  return confidence;
}

/** The grid with each masked position given one of the `choices` ids from `mask` up, uniformly. */
export function rehash(tokens: Tensor, mask: number, choices: number, rng: Rng): Tensor {
  const out = tokens.device.empty(tokens.shape);
  const params = { ...gridParams(tokens, mask), ...rng, choices };
  tokens.device.dispatch(rehashKernel(true), { tokens, out }, params, groupsFor(tokens.size));
  return out;
}

/** [B, n] ids below `choices`, uniformly. */
export function randomIds(device: Device, shape: readonly number[], choices: number, rng: Rng): Tensor {
  const out = device.empty(shape);
  const params = { ...gridParams(out, 0), ...rng, choices };
  device.dispatch(rehashKernel(false), { tokens: undefined, out }, params, groupsFor(out.size));
  return out;
}

/** Each position takes its guess independently, with the chance for its state. */
export function reveal(
  guess: Tensor,
  { tokens, mask }: Pick<Canvas, "tokens" | "mask">,
  chance: { masked: number; decoded: number },
  rng: Rng,
): void {
  const params = { ...gridParams(tokens, mask), ...rng, masked_chance: chance.masked, decoded_chance: chance.decoded };
  tokens.device.dispatch(revealKernel(), { guess, tokens }, params, groupsFor(tokens.size));
}

/** Zeroes, in place, the rows of x [B, T, C] whose position is masked. */
export function hide(x: Tensor, tokens: Tensor, mask: number): Tensor {
  x.device.dispatch(hideKernel(), { tokens, x }, { count: x.size, width: x.dim(-1), mask }, groupsFor(x.size));
  return x;
}

/** Sets `stamps` to this step wherever `tokens` differ from `seen`, which then takes their values. */
export function stamp(tokens: Tensor, seen: Tensor, stamps: Tensor, step: number): void {
  tokens.device.dispatch(stampKernel(), { tokens, seen, stamps }, { count: tokens.size, step }, groupsFor(tokens.size));
}
