/** The bottlenecks between an encoder's vectors and ids. */
import type { Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import { embed, embedSum } from "../ops/elementwise.ts";
import type { Matrix } from "../ops/matrix.ts";
import { nearestCode, residualCodes } from "../ops/nearest.ts";
import type { Layer } from "./layer.ts";

export interface Quantizer {
  /** The values that an id can take. The next one is the mask. */
  codes: number;
  /** The length of a position's vector. */
  latent: number;
  /** The ids per position, if that is an axis of the tokens. */
  depth?: number;
  /** Vectors [..., latent] to ids [...] or [..., depth]. */
  quantize(z: Tensor, options?: Options): Tensor;
  /** The way back. A masked id adds nothing to its position's vector. */
  vectors: Layer;
}

export const nearestQuantizer = (codebook: Matrix): Quantizer => ({
  codes: codebook.outputs,
  latent: codebook.inputs,
  quantize: (z) => nearestCode(z, codebook),
  vectors: (ids) => embed(ids, codebook),
});

export interface ResidualQuantizer extends Quantizer {
  /** Fills the masked ids of `given`, whose vectors should add up to z. */
  complete(z: Tensor, given: Tensor): Tensor;
}

/** `vectors` also takes fewer ids than `depth`. */
export const residualQuantizer = (codebooks: Matrix, codes: number): ResidualQuantizer => ({
  codes,
  latent: codebooks.inputs,
  depth: codebooks.outputs / codes,
  quantize: (z) => residualCodes(z, codebooks, codes),
  complete: (z, given) => residualCodes(z, codebooks, codes, given),
  vectors: (ids) => embedSum(ids, codebooks, codes),
});
