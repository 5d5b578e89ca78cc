import type { OptionValues } from "../../contract/options.ts";
import type { Condition, EditKind, OptionSpec, Options } from "../../contract/types.ts";
import type { Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import type { GridTokenizer, TokenizerNetwork } from "../nn/tokenizer.ts";
import type { Canvas } from "../ops/masks.ts";
import type { Step } from "../sampling/step.ts";
import type { Manifest } from "../weights/manifest.ts";

/** One checked call of `generate`. */
export interface Request<Specs = Record<string, OptionSpec>, Tokenizer = GridTokenizer> {
  options: OptionValues<Specs>;
  seed: number;
  canvas: Canvas;
  /** If the tokens are continuous, [B, T, C] with zeros where open. If each is several ids, [B, T, depth] with masks. */
  latents?: Tensor;
  /** [G, B, 1, A] rows of the attribute table, for the branches that any of these guidances gives weight to. */
  attributes(...guidances: number[]): Tensor;
  tokenizer: Tokenizer;
}

export interface GeneratorNetwork {
  /** The side of the token grid, or 0 if the tokens are a line of this `length`. */
  grid: number;
  length?: number;
  /** 0 if the tokens are continuous. */
  codes: number;
  /** For a network that reads pixels or vectors, what its tokenizer must have. */
  stride?: number;
  latent?: number;
  depth?: number;
  progressive?: boolean;
  /** Where the model's own files, and not its method, decide an option's default. */
  defaults?: Options;
  /** Records one step's work per iteration. The caller submits, previews and cancels between them. */
  sample(request: Request<Record<string, OptionSpec>, TokenizerNetwork>): Iterable<Step>;
  /** Logits [G, T, K] for a grid [1, T] that is all masks, under G sets of attribute rows [G, 1, 1, A]. `change` needs it. */
  prior?(blank: Tensor, attributes: Tensor): Tensor;
}

export const lengthOf = ({ grid, length = grid ** 2 }: GeneratorNetwork): number => length;

/** The id that marks an open position. Where the request has `latents`, a decided position's id is 0. */
export const maskOf = ({ codes }: GeneratorNetwork): number => codes || 1;

/** What a file in this folder exports. */
export interface GeneratorMethod {
  /** docs/options.md is written from these. */
  OPTIONS: Record<string, OptionSpec>;
  PRESETS?: Record<string, Options>;
  /** Says which preset has measured better than the defaults at the same cost. Defaults stay, so that old seeds redraw. */
  ADVICE?: string;
  /** By default `mask` and `variation`, and `change` if the network has a `prior`. */
  EDITS?: EditKind[];
  /** Throws for a combination of values that the declarations cannot rule out. */
  check?(options: Options): void;
  /** For a model whose attributes have several spellings: a caller's `condition` with the ones that they list. */
  spell?(condition: unknown, conditions: Condition[]): unknown;
  build(p: Parameters, manifest: Manifest): GeneratorNetwork;
}
