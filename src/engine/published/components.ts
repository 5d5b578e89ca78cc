/** What a published family asks of a diffusers folder, and what its files export. */
import type { Condition, PixelRange } from "../../contract/types.ts";
import type { GeneratorMethod, GeneratorNetwork } from "../generators/generator.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { TokenizerMethod } from "../tokenizers/tokenizer.ts";
import type { Component } from "../weights/checkpoint.ts";
import type { DiffusionNetwork } from "./diffusion.ts";

/** What a family expects in one subfolder. */
export interface ComponentSpec {
  classes: string[];
  config: string;
  /** The name of its weights' files, up to the first dot. */
  weights?: string;
  /** From its configuration's folder: further files, and those that stand in if the first of them is missing. */
  extras?: [preferred: string[], otherwise: string[]];
}

/** A component as a family's `build` gets it. */
export type Submodel = Component & { p: Parameters };

export const diffusersModel = (...classes: string[]): ComponentSpec => ({
  classes,
  config: "config.json",
  weights: "diffusion_pytorch_model",
});

export const diffusersScheduler = (...classes: string[]): ComponentSpec => ({
  classes,
  config: "scheduler_config.json",
});

/** What a family's pipeline.ts exports. */
export interface PipelineModule extends Omit<GeneratorMethod, "build"> {
  /** What it expects in its folder: any component that becomes its tokenizer, and the others by subfolder. */
  COMPONENTS: {
    autoencoder?: [subfolder: string, ComponentSpec];
    others: Record<string, ComponentSpec>;
    /** Those that a folder may list, and that are neither downloaded nor run. */
    skipped?: string[];
  };
  /** `index` is the folder's model_index.json. */
  build(
    parts: Record<string, Submodel>,
    index: Record<string, unknown>,
  ): (GeneratorNetwork | DiffusionNetwork) & { conditions?: Condition[] };
}

/** What the file of an autoencoder's class exports. */
export interface AutoencoderModule extends Omit<TokenizerMethod, "build"> {
  /** Only for a class whose files do not say which pixels it takes: the default. */
  PIXEL_RANGE?: PixelRange;
  build(part: Submodel, pixelRange?: PixelRange): TokenizerNetwork;
}
