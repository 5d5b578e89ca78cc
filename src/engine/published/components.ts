/** What a published family asks of a diffusers folder, and what its files export. */
import type { Condition } from "../../contract/types.ts";
import type { GeneratorMethod, GeneratorNetwork } from "../generators/generator.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { TokenizerMethod } from "../tokenizers/tokenizer.ts";
import type { Component } from "../weights/checkpoint.ts";
import type { Published } from "./parameters.ts";

/** What a family expects in one subfolder. */
export interface Expected {
  classes: string[];
  config: string;
  /** The name of its weights' files, up to the first dot. */
  weights?: string;
  /** From its configuration's folder: further files, and those that stand in if the first of them is missing. */
  extras?: [preferred: string[], otherwise: string[]];
}

/** A component as a family's `build` gets it. */
export type Part = Component & { p: Published };

export const diffusersModel = (...classes: string[]): Expected => ({
  classes,
  config: "config.json",
  weights: "diffusion_pytorch_model",
});

export const scheduler = (...classes: string[]): Expected => ({ classes, config: "scheduler_config.json" });

/** What a family's pipeline.ts exports. */
export interface PipelineMethod extends Omit<GeneratorMethod, "build"> {
  /** What it expects in its folder: the component that becomes its tokenizer, and the others by subfolder. */
  LAYOUT: { autoencoder: [subfolder: string, Expected]; others: Record<string, Expected> };
  /** `index` is the folder's model_index.json. */
  build(parts: Record<string, Part>, index: Record<string, unknown>): GeneratorNetwork & { conditions?: Condition[] };
}

/** What the file of an autoencoder's class exports. */
export interface AutoencoderMethod extends Omit<TokenizerMethod, "build"> {
  build(part: Part): TokenizerNetwork;
}
