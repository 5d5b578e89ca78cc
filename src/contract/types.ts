/** The plain data of the public API, which both sides of the worker boundary share. */

/** The set of kernels in use: tiles in workgroup memory, register tiles for a CPU posing as a GPU, or the simplest that work. */
export type Profile = "hardware" | "software" | "plain";

/** What computes: WGSL on a WebGPU adapter, or WebAssembly on the CPU. */
export type DeviceKind = "webgpu" | "wasm";

export interface DeviceInfo {
  kind: DeviceKind;
  adapter: string;
  /** True if it runs on the CPU, as a software adapter and WebAssembly do. */
  software: boolean;
  /** For WebAssembly, "software". */
  profile: Profile;
  subgroups: boolean;
  /** Only for WebAssembly: how many compute together. */
  threads?: number;
}

/** `allocatedBytes` is what the device holds now. The rest count up from the engine's start. */
export interface Stats {
  allocatedBytes: number;
  dispatches: number;
  submits: number;
  readbacks: number;
  allocations: number;
  compilations: number;
}

export type ModelKind = "generator" | "tokenizer";

export interface CatalogEntry {
  id: string;
  /** The name of its folder under `weightsUrl`. */
  folder: string;
  /** If it is another entry's method, trained on other pictures: that entry's folder. */
  architecture?: string;
  title: string;
  /** How the method works, in a sentence. */
  summary: string;
  /** The size of its own weights. */
  bytes: number;
  /** For a generator, the id of the tokenizer that loads with it. */
  tokenizer?: string;
  /** If it has been trained further: the `variant` to begin new work with. The default stays, so that old seeds redraw. */
  latest?: string;
  /** For a tokenizer that shares another's tokens, that one's id. Its generators offer this one as `decoder`. */
  decodes?: string;
  /** For a tokenizer whose encoder is a published model: where that downloads from at the first `encode`, and its size. */
  encoder?: { repository: string; bytes: number };
  tools?: Tool[];
}

/** What a tokenizer may offer beyond encoding and decoding. `findSimilar` needs "features", and `vary` and `moveCorrection` "correction". */
export type Tool = "denoise" | "features" | "correction";

export interface Catalog {
  generators: CatalogEntry[];
  tokenizers: CatalogEntry[];
}

/** How a published checkpoint's weights can be shrunk as they load. */
export type Quantization = "int8" | "int4";

/** Whether products and attention multiply in f16 or in f32. */
export type Precision = "half" | "full";

/** The darkest and the brightest pixel that an autoencoder was trained on. */
export type PixelRange = readonly [0 | -1, 1];

/** What can be known of a model before its weights are downloaded. */
export interface Inspection {
  kind: ModelKind;
  /** As the loaded model's will be: its method's id, its class in diffusers, or a lone file's family. */
  id: string;
  /** Whether it is a diffusers folder or a lone file, and not of Smalti's own format. */
  published: boolean;
  /** "NOASSERTION" if the model states none. */
  license: string;
  /** The download, with its tokenizer's. */
  bytes: number;
  /** About what its weights take on the GPU. Of networks that take turns there by default, the largest counts. */
  gpuBytes: number;
  /** Where its parts are: itself, any tokenizer's folder or file, each of `components`, and each LoRA. `storage` lists them under these. */
  urls: string[];
  /** A repository that can be given as `previews`. */
  previews?: string;
  /** If its files do not say which pixels it takes: the `pixelRange` that it would get. */
  pixelRange?: PixelRange;
  /** The components of its folder that are neither downloaded nor run, such as "safety_checker". */
  skipped?: string[];
  /** Only for a lone file: each setting that its shapes cannot tell, as it would be taken. */
  config?: Record<string, number>;
  /** Only for a lone file whose tensors are those of several families: the values of `config.family`. */
  families?: string[];
  /** Only if a lone file may not draw as its authors' results: why, and what to do. */
  warnings?: string[];
}

/** An attribute that a picture can be asked to have. */
export interface Condition {
  name: string;
  values: string[];
  /** How often each value occurs in the training data. An open attribute is drawn by these, or else evenly. */
  shares?: number[];
  /** For some values of another attribute, the only values of this one that exist. There may be none. */
  limits?: { attribute: string; values: Record<string, string[]> };
}

/** A value for each attribute that is not left open. */
export type Choice = Record<string, string>;

export type OptionValue = number | string | boolean;
export type Options = Record<string, OptionValue>;

interface Declaration<Type, Value> {
  type: Type;
  default: Value;
  label: string;
  help: string;
  /** Values of other options with which this one must keep its default. */
  excludes?: Record<string, readonly OptionValue[]>;
}

export type NumberOption = Declaration<"integer" | "number", number> & {
  min: number;
  max: number;
  /** Its values are few, and worth trying in turn. */
  slider?: boolean;
};
export type ChoiceOption = Declaration<"choice", string> & { values: readonly string[] };
export type TextOption = Declaration<"text", string> & {
  maxLength: number;
  /** It says what to draw, and belongs beside the attributes. */
  prominent?: boolean;
};

/** Validation, the studio's controls and the reference all come from these. */
export type OptionSpec = NumberOption | ChoiceOption | TextOption | Declaration<"boolean", boolean>;

/** The arguments of `generate` that edit a picture. */
export type EditKind = "mask" | "variation" | "change" | "layout";

interface ModelInfo {
  id: string;
  license: string;
  /** The values that `scale` may take. */
  scales: number[];
  /** False if the browser refused to store the weights, so that the next load downloads them again. */
  cached: boolean;
  /** As `inspect` gives them. */
  warnings?: string[];
}

export interface GeneratorInfo extends ModelInfo {
  /** The side of a picture at scale 1, in pixels. For a diffusion pipeline, this and the next two describe the default picture, by its width. */
  size: number;
  /** The side of the token grid, or 0 if the tokens are a line and have no places in the picture. */
  grid: number;
  /** Tokens per picture. */
  length: number;
  edits: EditKind[];
  /** Only if the model also redraws a whole `image` under noise: the default `strength` of that. */
  strength?: number;
  /** Only if the model edits by instruction: how many pictures `image` may list for its `prompt` to refer to. */
  references?: number;
  conditions: Condition[];
  options: Record<string, OptionSpec>;
  /** Named sets of options, to spread into `generate`. */
  presets: Record<string, Options>;
  /** Where a preset has measured better than the defaults at the same cost, a sentence that says so. */
  advice?: string;
}

export interface TokenizerInfo extends ModelInfo {
  /** 0 if the tokens are continuous. */
  codes: number;
  /** If the tokens are continuous, the values in each. */
  channels?: number;
  /** If each position has several ids, how many. */
  depth?: number;
  /** The side of the square of pixels that one token stands for, or 0 if each stands for the whole picture. */
  stride: number;
  /** If given, every picture is cropped to its central square and resized to this side. */
  size?: number;
  /** What `decode` takes besides `scale`. */
  options: Record<string, OptionSpec>;
  /** What `encode` takes besides `maxSide`. */
  encodeOptions: Record<string, OptionSpec>;
  tools: Tool[];
}

/** Row by row: each position's ids, or else its continuous values. */
export type Tokens = Uint32Array | Float32Array;

/** A picture as tokens. */
export interface Code {
  version: 1;
  /** Identifies the encoder and codebook that give the tokens their meaning. */
  vocabulary: string;
  /** The architecture that made it, and the SHA-256 of that one's weights. */
  weights?: string;
  width: number;
  height: number;
  columns: number;
  rows: number;
  /** If the tokens are continuous, the values in each. */
  channels?: number;
  /** If each position has several ids, how many. */
  depth?: number;
  bits: number;
  tokens: Tokens;
}

export type Picture = Blob | ImageBitmap | ImageData;

export interface LoadProgress {
  /** Bytes, over all the files that the model needs. */
  loaded: number;
  total: number;
  /** Only while a host that has failed is being waited for: the seconds until the next try. */
  retryIn?: number;
}

export interface StepProgress {
  /** From 1 to `steps`. Beside a `fraction`, it counts the finished steps, and so starts at 0. */
  step: number;
  steps: number;
  /** Only from a model that also reports within its steps: the share of the whole call that is done, up to 1. */
  fraction?: number;
}

export interface Preview extends StepProgress {
  /** The model's present guess at each picture. */
  images: ImageData[];
  /** Per picture, row by row: 1 where the token is kept so far. Some methods take tokens back, and a diffusion pipeline has only ones. */
  decided: Uint8Array[];
  /** The length of those rows: less at a coarse scale, and all the tokens if they are a line. */
  columns: number;
}

export interface Generation {
  images: ImageData[];
  /** Per picture. A diffusion pipeline's are its final latents or, without an autoencoder, its pixels. */
  tokens: Tokens[];
  /** The same tokens, as a tokenizer's `decode` takes them. Empty if the model has none. */
  codes: Code[];
  /** Per picture and token, the step that gave it its final value, or 0 if an edit kept it. */
  order: Uint32Array[];
  /** Per picture, the attributes that it was drawn with, including those that the seed chose. */
  conditions: Choice[];
  /** The seed that was used, also when none was given. */
  seed: number;
  /** Passes of a network while sampling. One covers all pictures and both guidance branches. */
  networkCalls: number;
  /** Only from a diffusion pipeline that reads text: whether a prompt was longer than its encoder takes, and was cut. */
  truncated?: boolean;
  /**
   * Only from a model that was loaded with `precision: "half"`: how each of its networks computed this result. That is
   * "full" for one that overflowed and ran again, and for all on a device without f16.
   */
  precision?: { generator: Precision; tokenizer?: Precision };
}

/** A model in the browser's storage. Unless it is `partial`, it loads without a network. */
export interface StoredModel {
  id: string;
  kind: ModelKind;
  /** Where it came from. */
  url: string;
  bytes: number;
  /** Only part of it is there. It needs its host, and its next load downloads the rest. */
  partial?: true;
}

export interface RoundTrip {
  /** The picture as the tokenizer saw it. */
  original: ImageData;
  code: Code;
  reconstruction: ImageData;
  /** In dB, over the RGB bytes. */
  psnr: number;
}

export interface Denoising {
  /** The picture as the tokenizer saw it. */
  original: ImageData;
  /** What the network was given: the picture's tokens, with any added noise, as pixels. */
  noisy: ImageData;
  denoised: ImageData;
}

export interface Match {
  /** In the list of candidates. */
  index: number;
  /** The cosine between the two pictures' features, from -1 to 1. */
  similarity: number;
}
