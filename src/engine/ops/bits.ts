/** Ids that are groups of bits. There are `codes` of them, a power of two, and the next one is the mask. */
import { flipsKernel, packKernel, posteriorKernel, signsKernel, switchKernel } from "../../wgsl/bits.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { LogitOptions, Rng } from "./distributions.ts";
import { groupsFor } from "./elementwise.ts";

/** [B, ..., g·w] to ids [B, ..., g]. With a seed, the values are logits and the bits are drawn, by the same coins in every picture. */
export function pack(x: Tensor, codes: number, seed?: number): Tensor {
  const width = Math.log2(codes);
  const depth = x.dim(-1) / Math.log2(codes);
  expectShapes(Number.isInteger(depth), "Packing bits", x.shape, [width]);
  const out = x.device.empty([...x.shape.slice(0, -1), depth]);
  const coins = { positions: out.size / (x.dim(0) * depth), drawn: Number(seed !== undefined), seed: seed ?? 0 };
  x.device.dispatch(packKernel(), { x, out }, { count: out.size, width, depth, ...coins }, groupsFor(out.size));
  return out;
}

/** Ids [..., g] to ±1, [..., g·w]. A mask's are zeros. */
export function signs(ids: Tensor, codes: number): Tensor {
  const width = Math.log2(codes);
  const out = ids.device.empty([...ids.shape.slice(0, -1), ids.dim(-1) * width]);
  ids.device.dispatch(signsKernel(), { ids, out }, { count: out.size, width }, groupsFor(out.size));
  return out;
}

/** x [B, C] ⊙ the bits of masks [B or 1, J, C / w], as [B, J, C]. */
export function switchChannels(x: Tensor, masks: Tensor, codes: number): Tensor {
  const width = Math.log2(codes);
  const channels = x.dim(1);
  const hypotheses = masks.dim(1);
  const fits = masks.dim(2) * width === channels && [1, x.dim(0)].includes(masks.dim(0));
  expectShapes(fits, "Masking channels", x.shape, masks.shape);
  const out = x.device.empty([x.dim(0), hypotheses, channels]);
  const params = { count: out.size, width, channels, hypotheses, listed: masks.size };
  x.device.dispatch(switchKernel(), { x, masks, out }, params, groupsFor(out.size));
  return out;
}

/** From a network's outputs [G·B, T, 2·bits] and the signs [B, T, bits] that it read: the logits of a flip. */
export function flipLogits(x: Tensor, signs: Tensor): Tensor {
  const out = x.device.empty([x.dim(0), ...signs.shape.slice(1)]);
  expectShapes(x.size === 2 * out.size, "Flips", x.shape, signs.shape);
  const params = { count: out.size, bits: signs.dim(-1), signed: signs.size };
  x.device.dispatch(flipsKernel(), { x, signs, out }, params, groupsFor(out.size));
  return out;
}

/** A Bernoulli diffusion's ids, each [B, T, g]. */
export interface Bits {
  codes: number;
  /** What the run must keep, and masks. */
  kept: Tensor;
  state: Tensor;
  /** The likeliest clean bits. */
  guess: Tensor;
}

export interface BitStep extends Rng, LogitOptions {
  /** The share of the signal that is left now, and after the step. If both are 0, it draws fair coins. */
  signal: [now: number, next: number];
  /** Mixes the posteriors of the two clean values, in place of inserting their chance into one. */
  mixed?: boolean;
}

/** Updates the state and the guess in place, from the logits of a flip, [B or 2B, T, g·w]. */
export function bernoulliStep(logits: Tensor, { codes, ...ids }: Bits, given: BitStep): void {
  const { state } = ids;
  const width = Math.log2(codes);
  const { seed, step, guidance, temperature, signal, mixed } = given;
  const branches = logits.size / (state.size * width);
  expectShapes(branches === 1 || branches === 2, "A Bernoulli step", logits.shape, state.shape);
  const params = {
    count: state.size,
    width,
    ids: state.size / state.dim(0),
    seed,
    step,
    mixed: Number(!!mixed),
    guided: branches - 1,
    guidance,
    sharpness: 1 / temperature,
    k_t: signal[0],
    k_s: signal[1],
  };
  state.device.dispatch(posteriorKernel(), { logits, ...ids }, params, groupsFor(state.size));
}
