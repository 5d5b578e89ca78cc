/** What a published family asks of a diffusers folder, and what its files export. */
import type { Condition, PixelRange } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { GeneratorMethod, GeneratorNetwork } from "../generators/generator.ts";
import type { Parameters } from "../nn/layer.ts";
import type { TokenizerNetwork } from "../nn/tokenizer.ts";
import type { TokenizerMethod } from "../tokenizers/tokenizer.ts";
import type { Component } from "../weights/checkpoint.ts";
import type { Bytes } from "../weights/hosts/transfer.ts";
import type { DiffusionNetwork } from "./diffusion.ts";

/** What a family expects in one subfolder. */
export interface ComponentSpec {
  classes: string[];
  config: string;
  /** The name of its weights' files, up to the first dot. */
  weights?: string;
  /** From its configuration's folder: further files, and those that stand in if the first of them is missing. */
  extras?: [preferred: string[], otherwise: string[]];
  /** What to keep in place of those files, if they are large. */
  condense?(component: Component): Component["extras"];
  /** Other names that files give its layers. */
  aliases?: Alias[];
}

/** A layer's name in a file, and ours for it, or for each equal part of its rows. A `*` stands for a block's number. */
export type Alias = [stored: string, ...ours: string[]];

/** An embedding table that stays in its file, of which a call reads the few rows that it needs. */
export interface StoredEmbedding {
  /** Undefined for a network that is only being rehearsed. */
  read(ids: number[], signal: AbortSignal): Promise<Bytes | undefined>;
  /** So many rows to [count, width]. By default, they are zeros. */
  upload(device: Device, count: number, rows?: Bytes): Tensor;
}

/** A component as a family's `build` gets it. */
export interface Submodel extends Component {
  p: Parameters;
  storedEmbedding(name: string, rows: number, width: number): StoredEmbedding;
}

export const diffusersModel = (...classes: string[]): ComponentSpec => ({
  classes,
  config: "config.json",
  weights: "diffusion_pytorch_model",
});

export const diffusersScheduler = (...classes: string[]): ComponentSpec => ({
  classes,
  config: "scheduler_config.json",
});

/** What a family expects in its folder: any component that becomes its tokenizer, and the others by subfolder. */
export interface Components {
  autoencoder?: [subfolder: string, ComponentSpec];
  others: Record<string, ComponentSpec>;
  /** Those that a folder may list, and that are neither downloaded nor run. */
  skipped?: string[];
  /** Those of the others that are too large to share a usual GPU, in the order in which they run. */
  inTurns?: string[];
}

/** By subfolder. */
export const componentsIn = ({ autoencoder, others }: Components): [string, ComponentSpec][] => [
  ...(autoencoder ? [autoencoder] : []),
  ...Object.entries(others),
];

/** What a `Checkpoint` calls the component in that subfolder. */
export const keyOf = ({ autoencoder }: Components, subfolder: string): string =>
  subfolder === autoencoder?.[0] ? "autoencoder" : subfolder;

/** What a family's pipeline.ts exports. */
export interface PipelineModule extends Omit<GeneratorMethod, "build"> {
  COMPONENTS: Components;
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
