/** The entries of a manifest's config that several architectures have. */
import * as v from "valibot";
import { count } from "./manifest.ts";

export const TRANSFORMER_SIZES = { width: count(8192), heads: count(128), hidden: count(32768), ropeBase: count(1e6) };

export const CODEBOOK_SIZES = { codes: count(65536), latent: count(256), rank: count(256) };

/** A convolutional stage's width and depth. */
export const Stage = v.strictTuple([count(8192), count(64)]);
