/** Joins and cuts one picture's tokens, [1, T, C]. */
import type { Tensor } from "../device/device.ts";
import { type Bands, type Lines, linesOf, paste } from "./bands.ts";

const asBands = (...parts: Tensor[]): Bands => parts.map((x) => x.view(1, x.dim(1), 1, x.dim(2))) as Bands;
const asTokens = (band: Tensor): Tensor => band.view(1, band.dim(1), band.dim(3));

/** One after another. */
export const concatTokens = (...parts: Tensor[]): Tensor => asTokens(linesOf(asBands(...parts)));

/** A copy, unless they are all. */
export const sliceTokens = (x: Tensor, tokens: Lines): Tensor => asTokens(linesOf(asBands(x), tokens));

/** A GPU that could bind more would be no quicker for it, and would need the memory. */
const CHUNK_BYTES = 2 ** 27;

/**
 * For work that takes each token by itself, and so gives x's shape by way of `width` values a token. `compute` gets a
 * way to take its chunk out of x, or out of any tensor as long.
 */
export function inChunks(x: Tensor, width: number, compute: (chunkOf: (whole: Tensor) => Tensor) => Tensor): Tensor {
  const { device } = x;
  const T = x.dim(1);
  const count = Math.ceil(T / Math.max(1, Math.floor(Math.min(device.limit, CHUNK_BYTES) / (4 * width))));
  if (count === 1) return device.scope(() => compute((whole) => whole));
  const out = device.empty(x.shape);
  const length = Math.ceil(T / count);
  for (let first = 0; first < T; first += length) {
    const chunkOf = (whole: Tensor): Tensor => sliceTokens(whole, [first, Math.min(T, first + length)]);
    device.scope(() => paste(asBands(compute(chunkOf)), asBands(out), first));
  }
  return out;
}
