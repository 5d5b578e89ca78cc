import type { OptionSpec } from "../../types.ts";
import type { Tensor } from "../gpu/tensor.ts";
import type { Parameters } from "../nn/layer.ts";
import type { Step } from "../sampling/masked.ts";
import type { Manifest } from "../weights/manifest.ts";

/** One checked call of `generate`. */
export interface Request<Options = Record<string, number>> {
  options: Options;
  seed: number;
  /** [G, B, A] rows of the attribute table: the wanted ones and, if they differ, those that leave all open. */
  branches: number[][][];
  /** [B, T]: the tokens to keep, and the mask id at the `open` positions to draw in each grid. */
  tokens: Tensor;
  open: number;
}

export interface GeneratorNetwork {
  /** The side of the token grid. */
  grid: number;
  codes: number;
  options: Record<string, OptionSpec>;
  /** Records one step's work per iteration. The caller submits, previews and cancels between them. */
  sample(request: Request): Iterable<Step>;
  /** [branches, T]: ln p of each token of one grid [1, T], given a branch's attributes and no other token. */
  likelihoods(tokens: Tensor, branches: number[][]): Tensor;
}

/** What a file in this folder exports. */
export interface GeneratorMethod {
  /** docs/options.md is written from these. */
  OPTIONS: Record<string, OptionSpec>;
  build(p: Parameters, manifest: Manifest): GeneratorNetwork;
}
