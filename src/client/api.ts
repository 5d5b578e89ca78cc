/** The objects of the public API. docs/api.md is their manual. */
import type {
  Catalog,
  Code,
  Denoising,
  DeviceInfo,
  DeviceKind,
  Generation,
  GeneratorInfo,
  Inspection,
  LoadProgress,
  Match,
  ModelKind,
  Picture,
  PixelRange,
  Precision,
  Preview,
  Profile,
  Quantization,
  RoundTrip,
  Stats,
  StepProgress,
  StoredModel,
  TokenizerInfo,
} from "../contract/types.ts";

/** A catalogue id, the URL of a model's folder or file, a Hugging Face repository's "owner/name", or a local folder. */
export type ModelSource = string | URL | FileSystemDirectoryHandle | Iterable<File>;

export interface Lora {
  /** Its file, a link to that, or a repository or folder that holds it. */
  source: ModelSource | File;
  /** Multiplies what it adds to the weights. By default, 1. */
  weight?: number;
}

export interface EngineOptions {
  /** The folder that holds the model folders. By default, the weights that came with the library. */
  weightsUrl?: string | URL;
  /** Where repositories are. By default, Hugging Face. */
  hubUrl?: string | URL;
  /** A module worker that runs `smalti/worker`, in place of the engine's own. It is yours to terminate. */
  worker?: Worker;
  /** "auto", the default, takes WebAssembly only where WebGPU has no adapter. */
  device?: DeviceKind | "auto";
  /** For WebGPU, which it then insists on. By default, the adapter decides. */
  profile?: Profile | "auto";
  /** The most bytes of the device's memory to use. Networks that do not fit together then take turns. */
  memoryLimit?: number;
}

export interface Cancellable {
  /** Aborting it rejects the call with the signal's reason. */
  signal?: AbortSignal;
}

export interface LoadOptions extends Cancellable {
  onProgress?: (progress: LoadProgress) => void;
  /** Opens a model that is stored whole without asking its host for a newer version, which it would download. */
  preferStored?: boolean;
}

export interface WeightOptions {
  /** Loads this set of the model's weights, and makes it the default for `generate`. A checkpoint's default is "fp16", where it has that. */
  variant?: string;
  /** For a published checkpoint: shrinks its weights as they load. */
  quantize?: Quantization;
  /** For a `VQModel` outside a known pipeline: [-1, 1] for latent diffusion's, or by default aMUSEd's [0, 1]. */
  pixelRange?: PixelRange;
  /** For a lone file: what its shapes cannot tell, in place of its family's rules. */
  config?: FileConfig;
}

export interface FileConfig {
  /** For a generator whose tensors are those of two families. */
  family?: string;
  heads?: number;
  /** The side of the pictures that a LlamaGen has learnt, in pixels. */
  size?: number;
  /** For a generator: its tokenizer's own. */
  tokenizer?: FileConfig;
  [setting: string]: unknown;
}

export interface PairingOptions {
  /** For a generator that is a lone file. By default, it is sought beside that, and then where it is published. */
  tokenizer?: ModelSource | File;
}

export interface LoraOptions {
  /** For a published checkpoint: merged into its weights as they load. */
  loras?: readonly Lora[];
}

export interface ComponentOptions {
  /** For a diffusers folder: parts from elsewhere, by their names in model_index.json. Each is a file of weights, or a folder. */
  components?: Record<string, ModelSource | File | undefined>;
}

export interface InspectOptions extends Cancellable, WeightOptions, PairingOptions, LoraOptions, ComponentOptions {
  /** "tokenizer" looks at just a pipeline's autoencoder. */
  kind?: ModelKind;
}

export interface GeneratorLoadOptions
  extends LoadOptions,
    WeightOptions,
    PairingOptions,
    LoraOptions,
    ComponentOptions {
  /** "half" multiplies in f16, where the device can. The default is "full". */
  precision?: Precision;
  /** A quicker decoder of the same latents, such as TAESD, that draws the previews. */
  previews?: ModelSource;
  /** Loads this decoder too, and makes it the default for `generate`. */
  decoder?: string;
}

export interface TokenizerLoadOptions extends LoadOptions, WeightOptions {
  /** For a tokenizer whose encoder is a published model: a folder that holds it, in place of Hugging Face. */
  encoder?: ModelSource;
}

export interface GenerateOptions<Value extends string | number = string, Image = Picture> extends Cancellable {
  /** Values for some of the model's `conditions`. The rest stay open. A `class` may be a number. */
  condition?: Record<string, Value | null | undefined>;
  /** For a model that reads text. */
  prompt?: string;
  negativePrompt?: string;
  count?: number;
  /** Picture i of a seed is the same at any `count`. By default, a random one. */
  seed?: number;
  scale?: number;
  steps?: number;
  /** For a diffusion pipeline, in pixels. Its `options` list them if it takes other sizes than its own. */
  width?: number;
  height?: number;
  /** For a diffusion pipeline: one of `options.scheduler.values`. By default, the folder's own. */
  scheduler?: string;
  /** w in u + w(c − u), so 1 is none. For Stable Diffusion, so is anything less. */
  guidance?: number;
  /** A picture to edit, in any of the ways that the model's `edits` lists. They combine. A model that has `references` also takes a list. */
  image?: Image;
  /** Repaints where this is painted: white on black, or any brush on a clear canvas. The other pixels come back exactly. */
  mask?: Picture;
  /** Runs this share of the steps, from 0 to 1, starting from the picture under that much noise. */
  strength?: number;
  /** Redraws this share of the tokens, from 0 to 1. */
  variation?: number;
  /** One attribute and its new value. */
  change?: Record<string, string>;
  /** Keeps this many of the first tokens, which hold the coarse layout if they are a line. */
  layout?: number;
  onProgress?: (progress: StepProgress) => void;
  /** Steps may be skipped when previews fall behind, but never the last. */
  onPreview?: (preview: Preview) => void;
  /** Any of the model's own `options`. */
  [option: string]: unknown;
}

export interface EncodeOptions extends Cancellable {
  /** First shrinks the picture until its longer side is at most this. */
  maxSide?: number;
  /** For an encoder that downloads when it is first used. */
  onProgress?: (progress: LoadProgress) => void;
  /** Any of the tokenizer's own `encodeOptions`. */
  [option: string]: unknown;
}

export interface DecodeOptions extends Cancellable {
  scale?: number;
  /** Any of the tokenizer's own `options`. */
  [option: string]: unknown;
}

export interface DenoiseOptions extends Cancellable {
  /** The noise's deviation, from 0 to 1.4, where the tokens' own is 1. */
  sigma?: number;
  /** Adds that noise first, to show what the network can undo. */
  addNoise?: boolean;
  seed?: number;
}

export interface Generator extends Readonly<GeneratorInfo> {
  generate(options?: GenerateOptions<string | number, Picture | readonly Picture[]>): Promise<Generation>;
  /** Frees the model's memory on the device, once its running calls have ended. */
  dispose(): Promise<void>;
}

export interface Tokenizer extends Readonly<TokenizerInfo> {
  encode(picture: Picture, options?: EncodeOptions): Promise<Code>;
  decode(code: Code, options?: DecodeOptions): Promise<ImageData>;
  /** Encodes, decodes and measures what was lost. It takes the tokenizer's options for both. */
  roundTrip(picture: Picture, options?: EncodeOptions): Promise<RoundTrip>;
  /** This and the next four reject unless the tokenizer's `tools` list them. */
  denoise(picture: Picture, options?: DenoiseOptions): Promise<Denoising>;
  features(picture: Picture, options?: Cancellable): Promise<Float32Array>;
  /** Every candidate, from the most like the picture to the least. */
  findSimilar(picture: Picture, candidates: Picture[], options?: Cancellable): Promise<Match[]>;
  /** The same codes under a new mask. By default, the seed is random. */
  vary(code: Code, options?: Cancellable & { seed?: number }): Promise<Code>;
  /** The primary codes of `onto`, with the secondary code and the mask of `from`. */
  moveCorrection(from: Code, onto: Code): Promise<Code>;
  dispose(): Promise<void>;
}

export interface Engine {
  readonly catalog: Catalog;
  readonly device: DeviceInfo;
  /** A model's size and licence, without its weights. It rejects if this engine or device could not run it. */
  inspect(source: ModelSource | File, options?: InspectOptions): Promise<Inspection>;
  loadGenerator(source?: ModelSource | File, options?: GeneratorLoadOptions): Promise<Generator>;
  loadTokenizer(source?: ModelSource | File, options?: TokenizerLoadOptions): Promise<Tokenizer>;
  stats(): Promise<Stats>;
  /** The models that this browser has cached for the page's origin. */
  readonly storage: {
    list(): Promise<StoredModel[]>;
    remove(url: string): Promise<void>;
  };
  /** Rejects running calls and frees everything. */
  dispose(): Promise<void>;
}
