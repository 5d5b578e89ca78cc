/** The models that this browser has: what the engine has stored, and which of that the user opened as what. */
import { del, get, set, values } from "idb-keyval";
import type { CatalogEntry, Engine, ModelKind, StoredModel } from "../../../index.ts";
import { studioStore } from "../storage/database.ts";
import { Shared } from "../storage/shared.ts";
import {
  additionsOf,
  baseOf,
  isFromElsewhere,
  isLocal,
  nameOfAddress,
  nameOfFiles,
  namesIn,
  partsOf,
  recipeOf,
  shortName,
  usualId,
} from "./recipe.ts";

/** A model from elsewhere. docs/formats.md defines the record. */
export interface Remembered {
  version: 1;
  /** As it was last opened. */
  id: string;
  kind: ModelKind;
  published: boolean;
  license: string;
  bytes: number;
  gpuBytes: number;
  /** For each base and each addition that it has had, the addresses that the engine stores it under. */
  urls: Record<string, string[]>;
  /** For each part that is on the device and was copied, its size. */
  copies: Record<string, number>;
}

interface Copy {
  version: 1;
  /** Not every browser stores a file's path with it. */
  files: [path: string, contents: Blob][];
}

const records = studioStore("models");
const copies = studioStore("copies");

const nameOf = ({ id }: Remembered): string => recipeOf(id).name;
const urlsOf = ({ urls }: Remembered): string[] => Object.values(urls).flat();

/** By its bytes. Of a file itself, a browser may store only where it was on the disk. */
async function copyOf(given: File[]): Promise<Copy> {
  const files: Copy["files"] = [];
  for (const file of given)
    files.push([file.webkitRelativePath || file.name, await new Response(file.stream()).blob()]);
  return { version: 1, files };
}

export const bundledUrl = ({ folder }: CatalogEntry): string => new URL(`weights/${folder}/`, document.baseURI).href;

export class Library extends Shared {
  stored: StoredModel[] = [];
  readonly #engine: Engine;
  #remembered: Remembered[] = [];
  /** Those that the browser refused to store. They last until the page closes. */
  readonly #unstored = new Map<string, Remembered>();
  /** By name, the files and the signed addresses that this page was given. */
  readonly #given = new Map<string, string | File[]>();

  constructor(engine: Engine) {
    super("smalti-models");
    this.#engine = engine;
  }

  get remembered(): Remembered[] {
    const stored = this.#remembered.filter((model) => !this.#unstored.has(nameOf(model)));
    return [...stored, ...this.#unstored.values()];
  }

  override async refresh(): Promise<void> {
    const all = await values<Remembered>(records).catch(() => []);
    this.stored = await this.#engine.storage.list().catch(() => this.stored);
    this.#remembered = all.filter(({ version }) => version === 1);
    await super.refresh();
  }

  /** However it was last loaded. */
  find(id: string): Remembered | undefined {
    return isFromElsewhere(id) ? this.remembered.find((model) => nameOf(model) === recipeOf(id).name) : undefined;
  }

  hasAll(urls: string[]): boolean {
    return urls.every((url) => this.stored.some((row) => row.url === url && !row.partial));
  }

  /** Whether a model from elsewhere would open without a download, and without asking for files. */
  has(id: string): boolean {
    if (!this.find(id)) return false;
    const recipe = recipeOf(id);
    const hasFiles = (name: string): boolean => this.#given.has(name) || this.hasCopy(name);
    const isStored = (key: string): boolean =>
      namesIn(key).every(isLocal) ||
      this.remembered.some(({ urls }) => Object.hasOwn(urls, key) && this.hasAll(urls[key] as string[]));
    return partsOf(recipe).filter(isLocal).every(hasFiles) && [baseOf(recipe), ...additionsOf(recipe)].every(isStored);
  }

  hasCopy(name: string): boolean {
    return this.remembered.some(({ copies }) => Object.hasOwn(copies, name));
  }

  /** Whether the user has ever named that part. */
  knows(name: string): boolean {
    return (
      this.#given.has(name) || this.remembered.some(({ urls }) => Object.keys(urls).flatMap(namesIn).includes(name))
    );
  }

  /** Each of these two gives the name that it goes by from now on. */
  giveAddress(address: string): string {
    const name = nameOfAddress(address);
    if (isLocal(name)) throw new Error(`"${address}" is no repository or link. Give one such as stabilityai/sd-turbo.`);
    this.#given.set(name, address);
    return name;
  }

  async giveFiles(files: File[]): Promise<string> {
    const name = await nameOfFiles(files);
    this.#given.set(name, files);
    return name;
  }

  /** The files on the device that a recipe has been given in this page, by name. */
  givenFiles(id: string): [name: string, files: File[]][] {
    return [...new Set(partsOf(recipeOf(id)))].flatMap((name) => {
      const given = this.#given.get(name);
      return Array.isArray(given) ? [[name, given]] : [];
    });
  }

  /** What the engine takes for a part's name. */
  async sourceOf(name: string): Promise<string | File[]> {
    const given = this.#given.get(name) ?? (isLocal(name) ? undefined : name);
    if (given) return given;
    const copy = await get<Copy>(name, copies).catch(() => undefined);
    if (copy?.version === 1) return copy.files.map(([path, contents]) => new File([contents], path));
    throw new Error(
      `"${shortName(name)}" was opened from a device, and this browser has no copy. Choose its files again.`,
    );
  }

  /** Adds to what is known of a model of that name. */
  async remember(model: Remembered): Promise<void> {
    const former = this.find(model.id);
    const record: Remembered = {
      ...model,
      urls: { ...former?.urls, ...model.urls },
      copies: { ...former?.copies, ...model.copies },
    };
    this.#unstored.delete(nameOf(record));
    await set(nameOf(record), record, records).catch(() => this.#unstored.set(nameOf(record), record));
    await this.announce();
  }

  /** Stores the files that a remembered model was given. Resolves with whether the browser let it. */
  async copyFiles(id: string): Promise<boolean> {
    for (const [name, given] of this.givenFiles(id)) {
      const bytes = given.reduce((sum, { size }) => sum + size, 0);
      try {
        await set(name, await copyOf(given), copies);
      } catch {
        return false;
      }
      await this.remember({ ...(this.find(id) as Remembered), copies: { [name]: bytes } });
    }
    return true;
  }

  /** A bundled model's own address, and then its tokenizer's. */
  bundledUrls(entry: CatalogEntry): string[] {
    const tokenizer = this.#engine.catalog.tokenizers.filter(({ id }) => id === entry.tokenizer);
    return [entry, ...tokenizer].map(bundledUrl);
  }

  async removeBundled(entry: CatalogEntry): Promise<void> {
    await this.#engine.storage.remove(bundledUrl(entry));
    await this.#removeUnused(this.bundledUrls(entry));
  }

  async forget(model: Remembered): Promise<void> {
    this.#unstored.delete(nameOf(model));
    await del(nameOf(model), records).catch(() => {});
    await this.refresh();
    for (const name of Object.keys(model.copies)) if (!this.hasCopy(name)) await del(name, copies);
    await this.#removeUnused(urlsOf(model));
  }

  /** The rows of the storage that belong to no bundled or remembered model. */
  get strays(): StoredModel[] {
    const { generators, tokenizers } = this.#engine.catalog;
    const known = [...[...generators, ...tokenizers].map(bundledUrl), ...this.remembered.flatMap(urlsOf)];
    return this.stored.filter(({ url }) => !known.includes(url));
  }

  /** What a remembered model takes, with the parts that it shares. */
  bytesOf(model: Remembered): number {
    const rows = this.stored.filter(({ url }) => urlsOf(model).includes(url));
    return [...rows.map(({ bytes }) => bytes), ...Object.values(model.copies)].reduce((sum, bytes) => sum + bytes, 0);
  }

  /** The id of a name, as it was last opened if it ever was. */
  lastId(name: string): string {
    const usual = usualId(name);
    return this.find(usual)?.id ?? usual;
  }

  /** Leaves those that a stored generator or a remembered model still needs. */
  async #removeUnused(urls: string[]): Promise<void> {
    await this.refresh();
    const generators = this.#engine.catalog.generators.filter((entry) => this.hasAll([bundledUrl(entry)]));
    const used = [...generators.flatMap((entry) => this.bundledUrls(entry)), ...this.remembered.flatMap(urlsOf)];
    for (const url of urls) if (!used.includes(url)) await this.#engine.storage.remove(url);
    await this.announce();
  }
}
