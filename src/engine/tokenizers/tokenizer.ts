import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { Manifest } from "../weights/manifest.ts";

/** What a file in this folder exports. */
export interface TokenizerMethod {
  build(p: Parameters, manifest: Manifest): TokenizerNetwork;
}
