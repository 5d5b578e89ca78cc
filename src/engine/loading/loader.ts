/** Finds models, loads them onto the device, and shares them among their users. */
import type { Job } from "../../contract/job.ts";
import { checkChoice, invalid, show } from "../../contract/options.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { Inspection, ModelKind, Quantization } from "../../contract/types.ts";
import { idOf, METHODS, methodOf } from "../catalog.ts";
import type { Device, Tensor } from "../device/device.ts";
import { readManifest, readTensors } from "../weights/download.ts";
import type { Folder } from "../weights/folder.ts";
import { bytesOf, type Manifest, STANDARD, variantsOf, type WeightFile } from "../weights/manifest.ts";
import { storeManifest } from "../weights/manifest-cache.ts";
import { blankTensors } from "../weights/safetensors.ts";
import { bundledFolder, type Hosts, locate, type Source } from "./locate.ts";
import { checkPair, type Model, type Pipeline } from "./model.ts";
import { parametersOf } from "./parameters.ts";
import { type DryRun, rehearse } from "./rehearsal.ts";

/** Which of a model's weights, and in what form. */
export interface WeightOptions {
  variant?: unknown;
  quantize?: unknown;
}

interface ResolvedModel {
  folder: Folder;
  manifest: Manifest;
  variant: string;
  files: WeightFile[];
}

/** A rehearsal holds as many bytes of zeros. */
const MAX_REHEARSED_BYTES = 2 ** 26;

const identity = ({ manifest: { location: _, ...contents }, variant }: ResolvedModel | Model): string =>
  JSON.stringify([contents, variant]);

const checkQuantize = ({ quantize }: WeightOptions): Quantization | undefined =>
  quantize === undefined ? undefined : checkChoice<Quantization>("quantize", quantize, ["int8", "int4"]);

function choose(kind: ModelKind, folder: Folder, manifest: Manifest, wanted: unknown = STANDARD): ResolvedModel {
  if (manifest.kind !== kind)
    throw invalidModel(manifest.location, `describes a ${manifest.kind}`, `Choose a ${kind}'s folder.`);
  const variants = variantsOf(manifest);
  const variant = checkChoice("variant", wanted, [...variants.keys()]);
  return { folder, manifest, variant, files: variants.get(variant) as WeightFile[] };
}

function entryOf({ kind, architecture, location }: Manifest) {
  const entry = methodOf(kind, architecture);
  if (entry) return entry;
  const known = METHODS[kind].filter((own) => !own.architecture).map(({ folder }) => folder);
  throw invalidModel(location, `has the architecture ${show(architecture)}`, `This release runs: ${known.join(", ")}.`);
}

export class Loader {
  readonly #device: Device;
  readonly hosts: Hosts;
  readonly #dryRun?: DryRun;
  readonly #resident = new Map<string, Model>();

  /** Without `dryRun`, nothing is compiled ahead. */
  constructor(device: Device, hosts: Hosts, dryRun?: DryRun) {
    this.#device = device;
    this.hosts = hosts;
    this.#dryRun = dryRun;
  }

  /** Reads no weights, and rejects for whatever it can already see would make `load` fail. */
  async inspect(source: Source, { signal }: Job, options: WeightOptions, kind?: ModelKind): Promise<Inspection> {
    const quantize = checkQuantize(options);
    const located = await locate(this.hosts, source, { ...options, kind, signal });
    if ("checkpoint" in located)
      return (await import("./diffusers/loader.ts")).inspectCheckpoint(this.#device, located.checkpoint, quantize);
    const { manifest } = located;
    const parts = await this.#partsOf(kind ?? manifest.kind, source, located, options, signal);
    const id = "id" in source ? source.id : idOf(manifest);
    const bytes = bytesOf(parts.flatMap(({ files }) => files));
    return { kind: manifest.kind, id, published: false, license: manifest.license, bytes, gpuBytes: bytes };
  }

  async load(kind: ModelKind, source: Source, job: Job, options: WeightOptions = {}): Promise<Pipeline> {
    const { signal, on } = job;
    const quantize = checkQuantize(options);
    const located = await locate(this.hosts, source, { ...options, kind, signal });
    if ("checkpoint" in located)
      return (await import("./diffusers/loader.ts")).loadCheckpoint(this.#device, located, job, quantize);
    const parts = await this.#partsOf(kind, source, located, options, signal);
    const total = bytesOf(parts.flatMap(({ files }) => files));
    const progress = parts.map(() => 0);
    const heads = parts.map(() => Promise.withResolvers<Uint8Array>());
    if (kind === "generator" && total < MAX_REHEARSED_BYTES) this.#rehearse(parts, heads, signal);
    const outcomes = await Promise.allSettled(
      parts.map((part, i) =>
        this.#acquire(part, signal, heads[i]?.resolve, (bytes) => {
          progress[i] = bytes;
          void on.download?.({ loaded: progress.reduce((a, b) => a + b), total });
        }),
      ),
    );
    const [tokenizer, generator] = outcomes.map((outcome) =>
      outcome.status === "fulfilled" ? outcome.value : undefined,
    );
    const loaded = { tokenizer, generator } as Pipeline;
    try {
      signal.throwIfAborted();
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
      checkPair(loaded);
      for (const { folder, manifest } of parts) if (folder.remote) await storeManifest(manifest);
      return loaded;
    } catch (error) {
      await this.release(loaded);
      throw error;
    }
  }

  /** Takes effect after the calls that are already queued. */
  release({ tokenizer, generator }: Partial<Pipeline>): Promise<void> {
    return this.#device.run(() => {
      for (const model of [tokenizer, generator]) {
        if (!model || --model.users > 0) continue;
        this.#resident.delete(identity(model));
        this.#device.release(model.tensors);
      }
    });
  }

  /** The tokenizer, and then any generator. */
  async #partsOf(
    kind: ModelKind,
    source: Source,
    { folder, manifest }: Pick<ResolvedModel, "folder" | "manifest">,
    { variant, quantize }: WeightOptions,
    signal: AbortSignal,
  ): Promise<ResolvedModel[]> {
    if (quantize)
      throw invalid("quantize is for published checkpoints, and Smalti's own models are packed already. Leave it out.");
    const own = choose(kind, folder, manifest, variant);
    entryOf(manifest);
    return kind === "generator" ? [await this.#findTokenizer(own, source, signal), own] : [own];
  }

  /** The one that came with the generator, beside it or inside it, or else the bundled one of that name. */
  async #findTokenizer(
    { folder, manifest }: ResolvedModel,
    source: Source,
    signal: AbortSignal,
  ): Promise<ResolvedModel> {
    const { tokenizer: name, vocabulary, location } = manifest;
    if (!name) throw invalidModel(location, "names no tokenizer");
    const attempt = async (place: Folder): Promise<ResolvedModel> => {
      const found = choose("tokenizer", place, await readManifest(place, signal));
      if (found.manifest.vocabulary === vocabulary) return found;
      const problem = `was trained on other tokens than those of ${found.manifest.location}`;
      throw invalidModel(location, problem, "Publish it with its own tokenizer.");
    };
    const id = methodOf("tokenizer", name)?.id;
    const bundled = id ? [bundledFolder(this.hosts, id, "tokenizer")] : [];
    const inside = folder.at(name);
    const beside = folder.at(`../${name}`);
    const own = id && folder.remote ? [beside, inside] : [inside, beside];
    const errors: unknown[] = [];
    for (const place of "id" in source && id ? bundled : [...own, ...bundled]) {
      const found = await attempt(place).catch((error: unknown) => void errors.push(error));
      if (found) return found;
    }
    throw errors[0];
  }

  /** Begins once both parts' headers have arrived. */
  #rehearse(parts: ResolvedModel[], heads: { promise: Promise<Uint8Array> }[], signal: AbortSignal): void {
    if (!this.#dryRun) return;
    const empty = parts.map(async ({ manifest, files }, i) => {
      const [method, head = new Uint8Array()] = await Promise.all([entryOf(manifest).load(), heads[i]?.promise]);
      return { method, manifest, stored: blankTensors(head, bytesOf(files)) };
    });
    rehearse(this.#device, empty, this.#dryRun, signal).catch(() => {});
  }

  async #acquire(
    found: ResolvedModel,
    signal: AbortSignal,
    onHead: ((head: Uint8Array) => void) | undefined,
    onBytes: (loaded: number) => void,
  ): Promise<Model> {
    const { manifest, variant } = found;
    const { location } = manifest;
    const entry = entryOf(manifest);
    const share = (): Model | undefined => {
      const model = this.#resident.get(identity(found));
      if (model) model.users++;
      return model;
    };
    // Read even if the model is on the device already, so that loading always leaves it in the cache.
    const [method, { stored, cached }] = await Promise.all([
      entry.load(),
      readTensors(found.folder, found.files, signal, onBytes, onHead),
    ]);
    const tensors: Tensor[] = [];
    const upload = (): Model => {
      const network = method.build(parametersOf(this.#device, stored, location, tensors), manifest);
      const model = { method, network, manifest, variant, cached, tensors, users: 1 };
      this.#resident.set(identity(found), model);
      return model;
    };
    return this.#device
      .run(() => share() ?? upload())
      .catch(async (error: unknown) => {
        if (this.#resident.get(identity(found))?.tensors === tensors) this.#resident.delete(identity(found));
        await this.#device.run(() => this.#device.release(tensors));
        throw error;
      })
      .finally(() => stored.clear());
  }
}
