/** Finds models, loads them onto the GPU, and shares them among their users. */
import { SmaltiError } from "../errors.ts";
import type { ModelKind } from "../types.ts";
import { METHODS } from "./catalog.ts";
import type { GeneratorNetwork } from "./generators/generator.ts";
import type { Gpu } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import type { Job } from "./job.ts";
import { show } from "./options.ts";
import type { TokenizerNetwork } from "./tokenizers/tokenizer.ts";
import { readManifest, readWeights } from "./weights/download.ts";
import { type Folder, localFolder, remoteFolder } from "./weights/folder.ts";
import { invalidModel, type Manifest } from "./weights/manifest.ts";
import { parametersOf } from "./weights/parameters.ts";
import { parseSafetensors, type StoredTensor } from "./weights/safetensors.ts";
import { storeManifest } from "./weights/storage.ts";

export type Source = { id: string } | { url: string } | { files: Map<string, Blob> };

/** Where the catalogue's models are: under one folder, except for the files listed by model id. */
export interface Home {
  weightsUrl: string;
  moved?: Record<string, Record<string, string>>;
}

export interface Model<Network = unknown> {
  network: Network;
  manifest: Manifest;
  cached: boolean;
  tensors: Tensor[];
  users: number;
}

/** What a caller holds: a tokenizer, alone or under a generator. */
export interface Loaded {
  tokenizer: Model<TokenizerNetwork>;
  generator?: Model<GeneratorNetwork>;
}

interface Found {
  folder: Folder;
  manifest: Manifest;
}

const identity = ({ location: _, ...contents }: Manifest): string => JSON.stringify(contents);
const bytesOf = ({ manifest }: Found): number => manifest.files.reduce((sum, { bytes }) => sum + bytes, 0);
const idsOf = (kind: ModelKind): string => METHODS[kind].map(({ id }) => id).join(", ");

export class Models {
  readonly #gpu: Gpu;
  readonly #home: Home;
  readonly #resident = new Map<string, Model>();

  constructor(gpu: Gpu, home: Home) {
    this.#gpu = gpu;
    this.#home = home;
  }

  async load(kind: ModelKind, source: Source, { signal, on }: Job): Promise<Loaded> {
    const own = await this.#find(kind, this.#folderOf(kind, source), signal);
    const parts = kind === "generator" ? [await this.#findTokenizer(own, "id" in source, signal), own] : [own];
    const total = parts.reduce((sum, part) => sum + bytesOf(part), 0);
    const progress = parts.map(() => 0);
    const outcomes = await Promise.allSettled(
      parts.map((part, i) =>
        this.#acquire(part, signal, (bytes) => {
          progress[i] = bytes;
          void on.download?.({ loaded: progress.reduce((a, b) => a + b), total });
        }),
      ),
    );
    const [tokenizer, generator] = outcomes.map((outcome) =>
      outcome.status === "fulfilled" ? outcome.value : undefined,
    );
    const loaded = { tokenizer, generator } as Loaded;
    try {
      signal.throwIfAborted();
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
      if (loaded.generator && loaded.generator.network.codes !== loaded.tokenizer.network.codes) {
        throw invalidModel(own.manifest.location, "has another number of codes than its tokenizer");
      }
      for (const { folder, manifest } of parts) if (folder.remote) await storeManifest(manifest);
      return loaded;
    } catch (error) {
      await this.release(loaded);
      throw error;
    }
  }

  /** Takes effect after the calls that are already queued. */
  release({ tokenizer, generator }: Partial<Loaded>): Promise<void> {
    return this.#gpu.run(() => {
      for (const model of [tokenizer, generator]) {
        if (!model || --model.users > 0) continue;
        this.#resident.delete(identity(model.manifest));
        this.#gpu.release(model.tensors);
      }
    });
  }

  #folderOf(kind: ModelKind, source: Source): Folder {
    if ("files" in source) return localFolder(source.files);
    if ("url" in source) return remoteFolder(source.url);
    const { weightsUrl, moved } = this.#home;
    if (METHODS[kind].some(({ id }) => id === source.id))
      return remoteFolder(remoteFolder(weightsUrl).locate(source.id), moved?.[source.id]);
    throw new SmaltiError(
      "UNKNOWN_MODEL",
      `There is no ${kind} ${show(source.id)}. Pass a model folder's URL, or one of: ${idsOf(kind)}.`,
    );
  }

  async #find(kind: ModelKind, folder: Folder, signal: AbortSignal): Promise<Found> {
    const manifest = await readManifest(folder, signal);
    if (manifest.kind !== kind)
      throw invalidModel(manifest.location, `describes a ${manifest.kind}`, `Choose a ${kind}'s folder.`);
    return { folder, manifest };
  }

  /** The one that came with the generator, or else the bundled one of that name. */
  async #findTokenizer({ folder, manifest }: Found, bundled: boolean, signal: AbortSignal): Promise<Found> {
    const { tokenizer: id, vocabulary, location } = manifest;
    if (!id) throw invalidModel(location, "names no tokenizer");
    const attempt = async (place: () => Folder): Promise<Found> => {
      const found = await this.#find("tokenizer", place(), signal);
      if (found.manifest.vocabulary === vocabulary) return found;
      throw invalidModel(
        location,
        `was trained on other tokens than those of ${found.manifest.location}`,
        "Publish it with its own tokenizer.",
      );
    };
    const fromCatalog = (): Promise<Found> => attempt(() => this.#folderOf("tokenizer", { id }));
    if (bundled) return fromCatalog();
    return attempt(() => folder.neighbour(id)).catch((error: unknown) =>
      fromCatalog().catch(() => Promise.reject(error)),
    );
  }

  async #acquire({ folder, manifest }: Found, signal: AbortSignal, onBytes: (loaded: number) => void): Promise<Model> {
    const { kind, architecture, location } = manifest;
    const entry = METHODS[kind].find(({ id }) => id === architecture);
    if (!entry)
      throw invalidModel(location, `has the architecture ${show(architecture)}`, `This release runs: ${idsOf(kind)}.`);
    const share = (): Model | undefined => {
      const model = this.#resident.get(identity(manifest));
      if (model) model.users++;
      return model;
    };
    // Read even if the model is on the GPU already, so that loading always leaves it in the cache.
    const [method, { stored, cached }] = await Promise.all([
      entry.load(),
      readTensors({ folder, manifest }, signal, onBytes),
    ]);
    const tensors: Tensor[] = [];
    const upload = (): Model => {
      const network = method.build(parametersOf(this.#gpu, stored, location, tensors), manifest);
      const model = { network, manifest, cached, tensors, users: 1 };
      this.#resident.set(identity(manifest), model);
      return model;
    };
    return this.#gpu
      .run(() => share() ?? upload())
      .catch(async (error: unknown) => {
        if (this.#resident.get(identity(manifest))?.tensors === tensors) this.#resident.delete(identity(manifest));
        await this.#gpu.run(() => this.#gpu.release(tensors));
        throw error;
      })
      .finally(() => stored.clear());
  }
}

async function readTensors({ folder, manifest }: Found, signal: AbortSignal, onBytes: (loaded: number) => void) {
  const stored = new Map<string, StoredTensor>();
  let [done, allCached] = [0, true];
  for (const file of manifest.files) {
    const { bytes, cached } = await readWeights(folder, file, signal, (loaded) => onBytes(done + loaded));
    for (const [name, tensor] of parseSafetensors(bytes, folder.locate(file.path))) stored.set(name, tensor);
    done += file.bytes;
    allCached &&= cached;
    onBytes(done);
  }
  return { stored, cached: allCached };
}
