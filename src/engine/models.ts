/** Finds models, loads them onto the GPU, and shares them among their users. */
import { SmaltiError } from "../errors.ts";
import type { ModelKind } from "../types.ts";
import { METHODS, methodOf } from "./catalog.ts";
import type { GeneratorMethod, GeneratorNetwork } from "./generators/generator.ts";
import type { Gpu } from "./gpu/gpu.ts";
import type { Tensor } from "./gpu/tensor.ts";
import type { Job } from "./job.ts";
import type { TokenizerNetwork } from "./nn/tokenizer.ts";
import { checkChoice, show } from "./options.ts";
import type { TokenizerMethod } from "./tokenizers/tokenizer.ts";
import { readManifest, readTensors } from "./weights/download.ts";
import { type Folder, localFolder, remoteFolder } from "./weights/folder.ts";
import { bytesOf, invalidModel, type Manifest, STANDARD, variantsOf, type WeightFile } from "./weights/manifest.ts";
import { parametersOf } from "./weights/parameters.ts";
import { storeManifest } from "./weights/storage.ts";

export type Source = { id: string } | { url: string } | { files: Map<string, Blob> };

/** Where the catalogue's models are: under one folder, except for the files listed by their folder. */
export interface Home {
  weightsUrl: string;
  moved?: Record<string, Record<string, string>>;
}

export interface Model<Network = unknown, Method = unknown> {
  method: Method;
  network: Network;
  manifest: Manifest;
  /** Which of the manifest's sets of weights this is. */
  variant: string;
  cached: boolean;
  tensors: Tensor[];
  users: number;
}

/** What a caller holds: a tokenizer, alone or under a generator. */
export interface Loaded {
  tokenizer: Model<TokenizerNetwork, TokenizerMethod>;
  generator?: Model<GeneratorNetwork, GeneratorMethod>;
}

interface Found {
  folder: Folder;
  manifest: Manifest;
  variant: string;
  files: WeightFile[];
}

const identity = ({ manifest: { location: _, ...contents }, variant }: Found | Model): string =>
  JSON.stringify([contents, variant]);
const idsOf = (kind: ModelKind): string => METHODS[kind].map(({ id }) => id).join(", ");

function checkPair({ generator, tokenizer }: Loaded): void {
  if (!generator) return;
  const [wanted, given] = [generator.network, tokenizer.network];
  const differs = (what: string): SmaltiError =>
    invalidModel(generator.manifest.location, `has another ${what} than its tokenizer`);
  if (wanted.codes !== given.codes) throw differs("number of codes");
  const side = given.size && given.stride && given.size / given.stride;
  if (wanted.length !== given.length || (side && wanted.grid !== side)) throw differs("arrangement of tokens");
  if (wanted.depth !== given.depth || wanted.progressive !== given.progressive) throw differs("depth of tokens");
  if (wanted.stride && wanted.stride !== given.stride) throw differs("patch size");
  if (wanted.latent && wanted.latent !== given.latent) throw differs("length of code vector");
}

export class Models {
  readonly #gpu: Gpu;
  readonly #home: Home;
  readonly #resident = new Map<string, Model>();

  constructor(gpu: Gpu, home: Home) {
    this.#gpu = gpu;
    this.#home = home;
  }

  async load(kind: ModelKind, source: Source, { signal, on }: Job, variant?: unknown): Promise<Loaded> {
    const own = await this.#find(kind, this.#folderOf(kind, source), signal, variant);
    const parts = kind === "generator" ? [await this.#findTokenizer(own, "id" in source, signal), own] : [own];
    const total = bytesOf(parts.flatMap(({ files }) => files));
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
      checkPair(loaded);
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
        this.#resident.delete(identity(model));
        this.#gpu.release(model.tensors);
      }
    });
  }

  #folderOf(kind: ModelKind, source: Source): Folder {
    if ("files" in source) return localFolder(source.files);
    if ("url" in source) return remoteFolder(source.url);
    const { weightsUrl, moved } = this.#home;
    const entry = METHODS[kind].find(({ id }) => id === source.id);
    if (entry) return remoteFolder(remoteFolder(weightsUrl).locate(entry.folder), moved?.[entry.folder]);
    throw new SmaltiError(
      "UNKNOWN_MODEL",
      `There is no ${kind} ${show(source.id)}. Pass a model folder's URL, or one of: ${idsOf(kind)}.`,
    );
  }

  async #find(kind: ModelKind, folder: Folder, signal: AbortSignal, wanted: unknown = STANDARD): Promise<Found> {
    const manifest = await readManifest(folder, signal);
    if (manifest.kind !== kind)
      throw invalidModel(manifest.location, `describes a ${manifest.kind}`, `Choose a ${kind}'s folder.`);
    const variants = variantsOf(manifest);
    const variant = checkChoice("variant", wanted, [...variants.keys()]);
    return { folder, manifest, variant, files: variants.get(variant) as WeightFile[] };
  }

  /** The one that came with the generator, or else the bundled one of that name. */
  async #findTokenizer({ folder, manifest }: Found, bundled: boolean, signal: AbortSignal): Promise<Found> {
    const { tokenizer: name, vocabulary, location } = manifest;
    if (!name) throw invalidModel(location, "names no tokenizer");
    const attempt = async (place: () => Folder): Promise<Found> => {
      const found = await this.#find("tokenizer", place(), signal);
      if (found.manifest.vocabulary === vocabulary) return found;
      throw invalidModel(
        location,
        `was trained on other tokens than those of ${found.manifest.location}`,
        "Publish it with its own tokenizer.",
      );
    };
    const id = methodOf("tokenizer", name)?.id ?? name;
    const fromCatalog = (): Promise<Found> => attempt(() => this.#folderOf("tokenizer", { id }));
    if (bundled) return fromCatalog();
    return attempt(() => folder.neighbour(name)).catch((error: unknown) =>
      fromCatalog().catch(() => Promise.reject(error)),
    );
  }

  async #acquire(found: Found, signal: AbortSignal, onBytes: (loaded: number) => void): Promise<Model> {
    const { manifest, variant } = found;
    const { kind, architecture, location } = manifest;
    const entry = methodOf(kind, architecture);
    if (!entry) {
      const known = METHODS[kind].map(({ folder }) => folder).join(", ");
      throw invalidModel(location, `has the architecture ${show(architecture)}`, `This release runs: ${known}.`);
    }
    const share = (): Model | undefined => {
      const model = this.#resident.get(identity(found));
      if (model) model.users++;
      return model;
    };
    // Read even if the model is on the GPU already, so that loading always leaves it in the cache.
    const [method, { stored, cached }] = await Promise.all([
      entry.load(),
      readTensors(found.folder, found.files, signal, onBytes),
    ]);
    const tensors: Tensor[] = [];
    const upload = (): Model => {
      const network = method.build(parametersOf(this.#gpu, stored, location, tensors), manifest);
      const model = { method, network, manifest, variant, cached, tensors, users: 1 };
      this.#resident.set(identity(found), model);
      return model;
    };
    return this.#gpu
      .run(() => share() ?? upload())
      .catch(async (error: unknown) => {
        if (this.#resident.get(identity(found))?.tensors === tensors) this.#resident.delete(identity(found));
        await this.#gpu.run(() => this.#gpu.release(tensors));
        throw error;
      })
      .finally(() => stored.clear());
  }
}
