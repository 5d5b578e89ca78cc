import type { Code, OptionSpec, Options } from "../../contract/types.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { Manifest } from "../weights/manifest.ts";

/** What a method's file in this folder exports. */
export interface TokenizerMethod {
  /** What `decode` takes besides the scale. docs/options.md is written from these. */
  OPTIONS?: Record<string, OptionSpec>;
  /** What `encode` takes. No name is in both. */
  ENCODING?: Record<string, OptionSpec>;
  /** The part of a code that `decode` uses under these options, if not all. */
  trim?(code: Code, options: Options): Code;
  build(p: Parameters, manifest: Manifest): TokenizerNetwork;
}
