/** The entries of a manifest's config that several architectures have. */
import * as v from "valibot";
import { count, invalidModel } from "../../contract/schema.ts";

export const TRANSFORMER_SIZES = { width: count(8192), heads: count(128), hidden: count(32768), ropeBase: count(1e6) };

export const CODEBOOK_SIZES = { codes: count(65536), latent: count(256), rank: count(256) };

/** A convolutional stage's width and depth. */
export const Stage = v.strictTuple([count(8192), count(64)]);

export const EncoderStages = v.strictTuple([Stage, Stage]);

export const DECODER_SIZES = {
  trunk: Stage,
  heads: v.pipe(
    v.record(v.string(), v.array(Stage)),
    v.check(
      (heads) =>
        "1" in heads &&
        Object.entries(heads).every(([scale, { length }]) => length > 0 && scale === `${2 ** (length - 1)}`),
      "Scale 1 needs a head of one stage, and each doubling of the scale one stage more",
    ),
  ),
};

export const AUTOENCODER_SIZES = { ...DECODER_SIZES, encoder: EncoderStages };

/** Ids that are groups of bits. */
export const BitCodes = v.pipe(
  count(65536),
  v.check((codes) => codes > 1 && Number.isInteger(Math.log2(codes)), "Expected a power of two"),
);

export const BIT_AUTOENCODER_SIZES = { ...AUTOENCODER_SIZES, codes: BitCodes, depth: count(64) };

/** A generator of several ids per position. */
export const STACKED_SIZES = { codes: count(65536), tokenDepth: count(64) };

/** A transformer over a square grid of continuous tokens. */
export const LATENT_GRID_SIZES = { ...TRANSFORMER_SIZES, grid: count(64), latent: count(8192), depth: count(128) };

export function checkHeadWidth(
  { width, heads }: { width: number; heads: number },
  { location }: { location: string },
): void {
  if (width % (4 * heads))
    throw invalidModel(location, "has a head width that is not a multiple of 4, which RoPE needs");
}
