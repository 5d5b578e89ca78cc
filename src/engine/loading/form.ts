/** What a caller may ask of a model's weights. */
import { invalid } from "../../contract/options.ts";
import type { Precision } from "../../contract/types.ts";
import type { LoraChoice } from "./loras/loras.ts";
import type { Hosts, Source } from "./sources.ts";

/** Which of a model's weights, and in what form. */
export interface WeightOptions {
  variant?: unknown;
  quantize?: unknown;
  pixelRange?: unknown;
  loras?: LoraChoice[];
  components?: Record<string, Source>;
  /** These two are for a lone file. */
  tokenizer?: Source;
  config?: unknown;
  preferStored?: unknown;
  /** Decides which kernels are compiled ahead. */
  precision?: Precision;
}

/** Those, and what it takes to find the files that they name. */
export interface Form extends WeightOptions {
  hosts: Hosts;
  signal: AbortSignal;
}

/** The components that come from elsewhere. */
export const replacedIn = ({ components = {} }: Pick<WeightOptions, "components">): string[] =>
  Object.keys(components).sort();

export function refuseFileOptions({ tokenizer, config }: WeightOptions): void {
  if (tokenizer || config !== undefined) throw invalid("tokenizer and config are for a lone file. Leave them out.");
}
