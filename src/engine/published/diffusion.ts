/** What a diffusion family builds, where others build a `GeneratorNetwork`, and what it is then handed. */
import type { OptionSpec, Options } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { Layer } from "../nn/layer.ts";
import type { DiffusionRequest, DiffusionStep } from "../sampling/denoising.ts";
import type { Bytes } from "../weights/hosts/transfer.ts";

type Values = Float32Array<ArrayBuffer>;

/** One text's, on the host, so that it outlasts its encoder's turn on the device. */
export interface TextEmbedding {
  /** [L, C] */
  states: Values;
  pooled?: Values;
}

export interface TextEncoder {
  tokenize(text: string): { ids: number[]; truncated: boolean };
  /** Only if its embedding table stays in its file: reads the rows that `encode` is then handed, except in a rehearsal. */
  lookUp?(ids: number[], signal: AbortSignal): Promise<Bytes | undefined>;
  encode(device: Device, ids: number[], rows?: Bytes): { states: Tensor; pooled?: Tensor };
}

/** One picture's latents [H, W, C], on the host. */
export interface Posterior {
  mean: Values;
  /** Absent where the latents are certain. */
  std?: Values;
}

/** A picture that the prompt may refer to. */
export interface Reference {
  /** [H, W, C], on the host. */
  latents: Values;
  size: [rows: number, columns: number];
}

/** What the other networks have made of a call's texts and pictures, before its first step. */
export interface Encoded {
  /** By text encoder, in the order of `textsOf`. */
  embeddings?: Record<string, TextEmbedding[]>;
  /** The picture that is being edited. */
  image?: Posterior;
  /** For a network that `inpaints`: that picture, with grey where it is painted. */
  maskedImage?: Posterior;
  references?: Reference[];
}

export interface EncodedRequest<Specs = Record<string, OptionSpec>> extends DiffusionRequest<Specs>, Encoded {
  /** The share of the steps to run. By default, all. */
  strength?: number;
  /** With a mask, or for a network that `inpaints`: [H, W], 1 where the latents are to be redrawn. */
  mask?: Values;
}

/** What the caller of an edit has said, and what it has left open. */
export interface AskedStrength {
  steps?: number;
  strength?: number;
  masked: boolean;
}

/** Without an autoencoder, its latents are pixels. */
export interface DiffusionNetwork {
  /** The latents' channels. */
  latent: number;
  /** The default picture's latents. */
  sampleSize: [rows: number, columns: number];
  /** If it takes other sizes too, what their latents' sides must be multiples of. */
  sizeMultiple?: number;
  /** The most latents that one picture may have. */
  maxLatents?: number;
  /** The declarations and presets that the folder's own files change. */
  options: Record<string, OptionSpec>;
  presets?: Record<string, Options>;

  /** By component. Each encodes all of `textsOf`. */
  textEncoders?: Record<string, TextEncoder>;
  textsOf?(options: Options): string[];
  /** Only if it redraws pictures under noise. `settle` chooses what was left open, so that there is a step to run. */
  strength?: { default: number; settle(options: Options, asked: AskedStrength): { steps: number; strength: number } };
  /** Only if it edits by instruction: how many pictures it may be shown, and the most pixels of each. */
  references?: { count: number; maxPixels: number };
  /** Whether it reads the mask and the masked picture, and so redraws every latent. */
  inpaints?: boolean;
  /** Throws for options that its scheduler cannot run. */
  check?(options: Options, strength: number, masked: boolean): void;

  /** Records one step's work per iteration. The caller submits, previews and cancels between them. */
  denoise(request: EncodedRequest): Iterable<DiffusionStep>;
  /** From latents [B, H, W, C] to their rough colours [B, H, W, 3], for previews. */
  coloursOf?: Layer;
}
