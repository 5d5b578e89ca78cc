import type { OptionSpec } from "../../contract/types.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { Manifest } from "../weights/manifest.ts";

/** What a method's file in this folder exports. */
export interface TokenizerMethod {
  /** What `decode` takes besides the scale. docs/options.md is written from these. */
  OPTIONS?: Record<string, OptionSpec>;
  /** What `encode` takes. No name is in both. */
  ENCODING?: Record<string, OptionSpec>;
  build(p: Parameters, manifest: Manifest): TokenizerNetwork;
}
