/**
 * A program written against release 0.1.0 (e89053f). It names every call, option, result field, type and error code
 * that the package had then, and must compile against every later one. Never edit it to follow a change.
 *
 * It is only type-checked, by tests/bundlers.package.test.ts. A result is assigned to the type that it had, so removing,
 * widening or making it optional fails. An argument is given in each form that it took, so narrowing it fails. Unions
 * of names, such as the error codes, may grow.
 */
import {
  type Cancellable,
  type Catalog,
  type CatalogEntry,
  type Choice,
  type ChoiceOption,
  type Code,
  type Condition,
  createEngine,
  type DecodeOptions,
  type DenoiseOptions,
  type Denoising,
  type DeviceInfo,
  type EditKind,
  type EncodeOptions,
  type Engine,
  type EngineOptions,
  type ErrorCode,
  excludedBy,
  type GenerateOptions,
  type Generation,
  type Generator,
  type GeneratorInfo,
  type GeneratorLoadOptions,
  type Inspection,
  type InspectOptions,
  type LoadOptions,
  type LoadProgress,
  type Match,
  type ModelKind,
  type ModelSource,
  type NumberOption,
  type OptionSpec,
  type Options,
  type OptionValue,
  offeredValues,
  type Picture,
  type Preview,
  type Profile,
  type Quantization,
  type RoundTrip,
  SmaltiError,
  type Stats,
  type StepProgress,
  type StoredModel,
  type TextOption,
  type Tokenizer,
  type TokenizerInfo,
  type TokenizerLoadOptions,
  type Tokens,
  type Tool,
  type WeightOptions,
} from "smalti";
import "smalti/element";
import type { GeneratorEvents, GeneratorProgress, GeneratorProperties, SmaltiGeneratorElement } from "smalti/element";
import * as workerModule from "smalti/worker";

/** Stands for any use of a value that needs it to be a `T`. */
declare function use<T>(value: T): void;

// What the page has at hand.
declare const blob: Blob;
declare const bitmap: ImageBitmap;
declare const imageData: ImageData;
declare const directory: FileSystemDirectoryHandle;
declare const files: Iterable<File>;
declare const worker: Worker;
declare const signal: AbortSignal;

const PICTURES: Picture[] = [blob, bitmap, imageData];
const SOURCES: ModelSource[] = ["maskgit", new URL("https://models.test/own/"), directory, files];
const PROFILES = ["hardware", "software", "plain"] as const satisfies Profile[];
const KINDS = ["generator", "tokenizer"] as const satisfies ModelKind[];
const QUANTIZATIONS = ["int8", "int4"] as const satisfies Quantization[];
const TOOLS = ["denoise", "features", "correction"] as const satisfies Tool[];
const EDITS = ["mask", "variation", "change", "layout"] as const satisfies EditKind[];
const ERROR_CODES = [
  "WEBGPU_UNAVAILABLE",
  "WORKER_FAILED",
  "INVALID_OPTION",
  "INVALID_IMAGE",
  "INVALID_CODE",
  "UNKNOWN_MODEL",
  "INVALID_MODEL",
  "DOWNLOAD_FAILED",
  "CORRUPT_WEIGHTS",
  "LIMIT_EXCEEDED",
  "OUT_OF_MEMORY",
  "NOT_FINITE",
  "GPU_ERROR",
  "DEVICE_LOST",
  "DISPOSED",
  "INTERNAL",
] as const satisfies ErrorCode[];

// The engine

export async function start(): Promise<Engine> {
  use<object>(workerModule);
  use<EngineOptions>({});
  await createEngine({ weightsUrl: "/weights/", hubUrl: "/hub/", profile: "auto", worker });
  await createEngine({ weightsUrl: new URL("https://models.test/"), hubUrl: new URL("https://hub.test/") });
  for (const profile of PROFILES) await createEngine({ profile });
  // @ts-expect-error
  createEngine({ profile: 3 });
  return createEngine();
}

export async function describeEngine(engine: Engine): Promise<void> {
  const catalog: Catalog = engine.catalog;
  catalog.generators.forEach(describeEntry);
  catalog.tokenizers.forEach(describeEntry);

  const device: DeviceInfo = engine.device;
  use<string>(device.adapter);
  use<boolean>(device.software);
  use<Profile>(device.profile);
  use<boolean>(device.subgroups);
  use<boolean>(PROFILES.some((profile) => profile === device.profile));

  const stats: Stats = await engine.stats();
  use<number>(stats.allocatedBytes);
  use<number>(stats.dispatches);
  use<number>(stats.submits);
  use<number>(stats.readbacks);
  use<number>(stats.allocations);
  use<number>(stats.compilations);
}

function describeEntry(entry: CatalogEntry): void {
  use<string>(entry.id);
  use<string>(entry.folder);
  use<string | undefined>(entry.architecture);
  use<string>(entry.title);
  use<string>(entry.summary);
  use<number>(entry.bytes);
  use<string | undefined>(entry.tokenizer);
  use<string | undefined>(entry.decodes);
  use<{ repository: string; bytes: number } | undefined>(entry.encoder);
  use<Tool[] | undefined>(entry.tools);
}

export async function cleanUp(engine: Engine, model: Generator, tokenizer: Tokenizer): Promise<void> {
  const stored: StoredModel[] = await engine.storage.list();
  for (const entry of stored) {
    use<string>(entry.id);
    use<ModelKind>(entry.kind);
    use<string>(entry.url);
    use<number>(entry.bytes);
    use<Promise<unknown>>(engine.storage.remove(entry.url));
  }
  use<Promise<unknown>>(model.dispose());
  use<Promise<unknown>>(tokenizer.dispose());
  use<Promise<unknown>>(engine.dispose());
}

// Loading

function showDownload(progress: LoadProgress): void {
  use<number>(progress.loaded);
  use<number>(progress.total);
}

export async function inspect(engine: Engine, source: ModelSource): Promise<void> {
  use<InspectOptions>({});
  for (const kind of KINDS) await engine.inspect(source, { kind, signal });
  for (const quantize of QUANTIZATIONS) await engine.inspect(source, { variant: "fp16", quantize });

  const inspection: Inspection = await engine.inspect(source);
  use<ModelKind>(inspection.kind);
  use<string>(inspection.id);
  use<boolean>(inspection.published);
  use<string>(inspection.license);
  use<number>(inspection.bytes);
  use<number>(inspection.gpuBytes);
  use<string | undefined>(inspection.previews);
}

export async function load(engine: Engine, variant: string, decoder: string, quantize: Quantization): Promise<void> {
  use<Generator>(await engine.loadGenerator());
  use<Tokenizer>(await engine.loadTokenizer());

  const cancellable: Cancellable = { signal };
  const loading: LoadOptions = { signal, onProgress: showDownload };
  const weights: WeightOptions = { variant, quantize };
  for (const options of [cancellable, loading, weights, {}]) {
    use<GeneratorLoadOptions>(options);
    use<TokenizerLoadOptions>(options);
  }

  for (const source of SOURCES) {
    await engine.loadGenerator(source, { signal, onProgress: showDownload, variant, quantize });
    await engine.loadGenerator(source, { decoder, previews: source });
    await engine.loadTokenizer(source, { signal, onProgress: showDownload, variant, quantize });
    await engine.loadTokenizer(source, { encoder: source });
  }
}

// What models declare

export function describeGenerator(model: Generator): void {
  use<GeneratorInfo>(model);
  use<string>(model.id);
  use<string>(model.license);
  use<number[]>(model.scales);
  use<boolean>(model.cached);
  use<number>(model.size);
  use<number>(model.grid);
  use<number>(model.length);
  use<EditKind[]>(model.edits);
  use<string[]>(EDITS.filter((edit) => model.edits.includes(edit)));
  use<Record<string, Options>>(model.presets);
  model.conditions.forEach(describeCondition);
  Object.values(model.options).forEach(describeOption);

  const choice: Choice = { style: "dylan" };
  use<string[]>(offeredValues(model.conditions, "hair", choice));
  use<string[]>(offeredValues(Object.freeze([{ name: "class", values: ["disc"] }]), "class", {}));

  const values: Options = { steps: 8, schedule: "linear", momentum: true };
  use<Record<string, OptionValue>>(values);
  use<string | undefined>(excludedBy(model.options, "rho", values));
}

export function describeTokenizer(tokenizer: Tokenizer): void {
  use<TokenizerInfo>(tokenizer);
  use<string>(tokenizer.id);
  use<string>(tokenizer.license);
  use<number[]>(tokenizer.scales);
  use<boolean>(tokenizer.cached);
  use<number>(tokenizer.codes);
  use<number | undefined>(tokenizer.channels);
  use<number | undefined>(tokenizer.depth);
  use<number>(tokenizer.stride);
  use<number | undefined>(tokenizer.size);
  use<Tool[]>(tokenizer.tools);
  use<string[]>(TOOLS.filter((tool) => tokenizer.tools.includes(tool)));
  Object.values(tokenizer.options).forEach(describeOption);
  Object.values(tokenizer.encodeOptions).forEach(describeOption);
}

function describeCondition(condition: Condition): void {
  use<string>(condition.name);
  use<string[]>(condition.values);
  use<number[] | undefined>(condition.shares);
  use<{ attribute: string; values: Record<string, string[]> } | undefined>(condition.limits);
}

function describeOption(spec: OptionSpec): void {
  use<string>(spec.label);
  use<string>(spec.help);
  use<Record<string, readonly OptionValue[]> | undefined>(spec.excludes);
  switch (spec.type) {
    case "integer":
    case "number":
      use<NumberOption>(spec);
      use<number>(spec.default);
      use<number>(spec.min);
      use<number>(spec.max);
      use<boolean | undefined>(spec.slider);
      break;
    case "choice":
      use<ChoiceOption>(spec);
      use<string>(spec.default);
      use<readonly string[]>(spec.values);
      break;
    case "text":
      use<TextOption>(spec);
      use<string>(spec.default);
      use<number>(spec.maxLength);
      use<boolean | undefined>(spec.prominent);
      break;
    case "boolean":
      use<boolean>(spec.default);
      break;
  }
}

/** A page may declare options of its own, for the controls that it builds from a model's. */
export const OWN_OPTIONS: OptionSpec[] = [
  { type: "integer", default: 1, label: "Copies", help: "", min: 1, max: 9 },
  { type: "choice", default: "A4", label: "Paper", help: "", values: ["A4", "A5"] },
  { type: "text", default: "", label: "Caption", help: "", maxLength: 80 },
  { type: "boolean", default: false, label: "Border", help: "" },
];

// Generating and editing

function showStep(progress: StepProgress): void {
  use<number>(progress.step);
  use<number>(progress.steps);
}

function showPreview(preview: Preview): void {
  showStep(preview);
  use<ImageData[]>(preview.images);
  use<Uint8Array[]>(preview.decided);
  use<number>(preview.columns);
}

export async function generate(model: Generator, prompt: string, amount: number): Promise<void> {
  await model.generate({ condition: { style: "dylan", hair: null, glasses: undefined } });
  await model.generate({ prompt, negativePrompt: prompt });
  await model.generate({ count: amount, seed: amount, scale: amount, steps: amount, guidance: amount });
  await model.generate({ signal, onProgress: showStep, onPreview: showPreview });
  await model.generate({ ...model.presets.quality, schedule: "linear", temperature: 2, momentum: true });
  for (const picture of PICTURES) await model.generate({ image: picture, mask: picture });
  await model.generate({ image: blob, variation: amount, change: { hair: "blue" }, layout: amount });

  const result: Generation = await model.generate();
  use<ImageData[]>(result.images);
  use<Tokens[]>(result.tokens);
  use<Code[]>(result.codes);
  use<Uint32Array[]>(result.order);
  use<Choice[]>(result.conditions);
  use<Record<string, string>[]>(result.conditions);
  use<number>(result.seed);
  use<number>(result.networkCalls);
}

/** These types take any name, for the models' own options. Only reading one back shows that it is still declared. */
export function logOptions(generation: GenerateOptions, encoding: EncodeOptions, decoding: DecodeOptions): void {
  use<Record<string, string | null | undefined> | undefined>(generation.condition);
  use<string | undefined>(generation.prompt);
  use<string | undefined>(generation.negativePrompt);
  use<number | undefined>(generation.count);
  use<number | undefined>(generation.seed);
  use<number | undefined>(generation.scale);
  use<number | undefined>(generation.steps);
  use<number | undefined>(generation.guidance);
  use<Picture | undefined>(generation.image);
  use<Picture | undefined>(generation.mask);
  use<number | undefined>(generation.variation);
  use<Record<string, string> | undefined>(generation.change);
  use<number | undefined>(generation.layout);
  use<((progress: StepProgress) => void) | undefined>(generation.onProgress);
  use<((preview: Preview) => void) | undefined>(generation.onPreview);
  use<AbortSignal | undefined>(generation.signal);

  use<number | undefined>(encoding.maxSide);
  use<((progress: LoadProgress) => void) | undefined>(encoding.onProgress);
  use<AbortSignal | undefined>(encoding.signal);

  use<number | undefined>(decoding.scale);
  use<AbortSignal | undefined>(decoding.signal);
}

// Tokenizing

export async function tokenize(tokenizer: Tokenizer, picture: Picture, amount: number): Promise<void> {
  await tokenizer.encode(picture, {});
  await tokenizer.encode(picture, { maxSide: amount, onProgress: showDownload, signal, seed: 1 });
  const code: Code = await tokenizer.encode(picture);
  use<1>(code.version);
  use<string>(code.vocabulary);
  use<string | undefined>(code.weights);
  use<number>(code.width);
  use<number>(code.height);
  use<number>(code.columns);
  use<number>(code.rows);
  use<number | undefined>(code.channels);
  use<number | undefined>(code.depth);
  use<number>(code.bits);
  use<Uint32Array | Float32Array>(code.tokens);

  await tokenizer.decode(code, {});
  await tokenizer.decode(code, { scale: amount, signal, depth: 3 });
  use<ImageData>(await tokenizer.decode(code));

  await tokenizer.roundTrip(picture, { maxSide: amount, onProgress: showDownload, signal, depth: 3 });
  const trip: RoundTrip = await tokenizer.roundTrip(picture);
  use<ImageData>(trip.original);
  use<Code>(trip.code);
  use<ImageData>(trip.reconstruction);
  use<number>(trip.psnr);
}

/** From a page's own store, which kept only the fields that a code must have. */
export function decodeStored(tokenizer: Tokenizer, tokens: Uint32Array | Float32Array): Promise<ImageData> {
  return tokenizer.decode({
    version: 1,
    vocabulary: "3fe1a45d92cc1645",
    width: 32,
    height: 32,
    columns: 4,
    rows: 4,
    bits: 160,
    tokens,
  });
}

export async function useTools(tokenizer: Tokenizer, picture: Picture, code: Code, seed: number): Promise<void> {
  use<DenoiseOptions>({});
  await tokenizer.denoise(picture, { sigma: 0.5, addNoise: true, seed, signal });
  await tokenizer.denoise(picture, { addNoise: false });
  const denoising: Denoising = await tokenizer.denoise(picture);
  use<ImageData>(denoising.original);
  use<ImageData>(denoising.noisy);
  use<ImageData>(denoising.denoised);

  await tokenizer.features(picture, { signal });
  use<Float32Array>(await tokenizer.features(picture));

  await tokenizer.findSimilar(picture, PICTURES, { signal });
  const matches: Match[] = await tokenizer.findSimilar(picture, PICTURES);
  for (const match of matches) {
    use<number>(match.index);
    use<number>(match.similarity);
  }

  await tokenizer.vary(code, { seed });
  await tokenizer.vary(code, { signal });
  use<Code>(await tokenizer.vary(code));
  use<Code>(await tokenizer.moveCorrection(code, code));
}

// Errors

export function explain(error: unknown): Error {
  if (!(error instanceof SmaltiError)) return new SmaltiError("INTERNAL", "Something else failed.", { cause: error });
  use<"SmaltiError">(error.name);
  use<string>(error.message);
  use<ErrorCode>(error.code);
  const known = ERROR_CODES.find((code) => code === error.code);
  return known ? new SmaltiError(known, `Could not draw: ${error.message}`) : error;
}

// The element

export function embed(text: string, amount: number, flag: boolean): void {
  const element: SmaltiGeneratorElement = document.createElement("smalti-generator");
  use<SmaltiGeneratorElement | null>(document.querySelector("smalti-generator"));
  use<GeneratorProperties>(element);
  use<HTMLElement>(element);

  use<string | undefined>(element.model);
  use<string | Record<string, string> | undefined>(element.conditions);
  use<string | undefined>(element.prompt);
  use<number | undefined>(element.seed);
  use<number | undefined>(element.count);
  use<number | undefined>(element.steps);
  use<string | undefined>(element.weightsUrl);
  use<boolean>(element.controls);

  element.model = text;
  element.conditions = text;
  element.conditions = { style: "dylan" };
  element.prompt = text;
  element.seed = amount;
  element.count = amount;
  element.steps = amount;
  element.weightsUrl = text;
  element.controls = flag;
  element.generate();

  element.addEventListener("progress", ({ detail }) => showProgress(detail));
  element.addEventListener("result", ({ detail }) => use<Generation>(detail), { once: true });
  element.addEventListener("error", ({ detail }) => use<SmaltiError>(detail));
  element.addEventListener("click", (event) => use<MouseEvent>(event));
}

export function reset(element: SmaltiGeneratorElement): void {
  element.model = undefined;
  element.conditions = undefined;
  element.prompt = undefined;
  element.seed = undefined;
  element.count = undefined;
  element.steps = undefined;
  element.weightsUrl = undefined;
}

function showProgress(progress: GeneratorProgress): void {
  if (progress.phase === "download") showDownload(progress);
  if (progress.phase === "generate") showStep(progress);
}

export function forward(events: GeneratorEvents): void {
  use<CustomEvent<GeneratorProgress>>(events.progress);
  use<CustomEvent<Generation>>(events.result);
  use<CustomEvent<SmaltiError>>(events.error);
}
