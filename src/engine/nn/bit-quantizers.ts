/** Quantizers whose ids are groups of bits. */
import { pack, signs } from "../ops/bits.ts";
import type { Quantizer } from "./quantizer.ts";

/** Lookup-free: the signs are the code, and no table of codes exists. */
export const signQuantizer = (codes: number, depth: number): Quantizer => ({
  codes,
  latent: depth * Math.log2(codes),
  depth,
  quantize: (u) => pack(u, codes),
  vectors: (ids) => signs(ids, codes),
});

/** The vectors are the bits' logits. */
export const bernoulliQuantizer = (codes: number, depth: number): Quantizer => ({
  ...signQuantizer(codes, depth),
  quantize: (logits, { sample = true, seed = 0 } = {}) => pack(logits, codes, sample ? Number(seed) : undefined),
});
