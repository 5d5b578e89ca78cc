/** The state that the views share: the engine, the settings and the gallery. It tells them when it changes. */
import type { Catalog, CatalogEntry, Engine, Generator, LoadOptions, Tokenizer } from "../../index.ts";
import { startingOptions } from "../parts/models.ts";
import { randomSeed } from "../parts/picture.ts";
import { discard, type GalleryRecord, keep, listKept } from "./files/gallery.ts";
import { fromQuery, type Settings, toQuery } from "./files/settings.ts";

export const VIEWS = ["generate", "edit", "tokenize", "compare"] as const;
export type ViewName = (typeof VIEWS)[number];

export class Studio extends EventTarget {
  readonly engine: Engine;
  view: ViewName = "generate";
  settings: Settings;
  gallery: GalleryRecord[] = [];
  /** Something the user should know that belongs to no view. */
  notice = "";
  /** What the Edit and Tokenize views were last asked to open. */
  inputs: { edit?: Blob | ImageData; tokenize?: Blob | ImageData } = {};
  /** The last finished picture, for views that have been given none. */
  latest?: ImageData;
  /** Whether finished pictures show the step that drew each token. */
  showsOrder = false;
  /** The models from elsewhere that the user has opened. */
  opened: Catalog = { generators: [], tokenizers: [] };
  readonly #generators = new Map<string, Generator>();
  readonly #tokenizers = new Map<string, Tokenizer>();

  constructor(engine: Engine) {
    super();
    this.engine = engine;
    const model = engine.catalog.generators[0]?.id ?? "";
    this.settings = { model, seed: randomSeed(), count: engine.device.software ? 1 : 4, condition: {}, options: {} };
    this.followAddress();
    listKept().then(
      (gallery) => this.update({ gallery }),
      () => {},
    );
  }

  update(
    changes: Partial<Pick<Studio, "view" | "settings" | "gallery" | "notice" | "inputs" | "latest" | "showsOrder">>,
  ): void {
    const navigates = changes.view !== undefined && changes.view !== this.view;
    Object.assign(this, changes);
    const address = `?${toQuery(this.settings)}${this.view === "generate" ? "" : `#${this.view}`}`;
    if (changes.view || changes.settings) history[navigates ? "pushState" : "replaceState"](null, "", address);
    this.dispatchEvent(new Event("change"));
  }

  followAddress(): void {
    this.view = VIEWS.find((view) => `#${view}` === location.hash) ?? "generate";
    this.restore(location.search);
  }

  /** Takes settings from a link or a file. Only known models qualify, so neither can cause a foreign download. */
  restore(query: string): void {
    try {
      const settings = fromQuery(query, this.settings);
      const known = this.catalog.generators.some(({ id }) => id === settings.model);
      if (!known)
        throw new Error(
          `These settings ask for the model "${settings.model}", which this studio does not have. Choose a method below, or open it under "Other models".`,
        );
      this.update({ settings, notice: "" });
    } catch (error) {
      this.update({ notice: (error as Error).message });
    }
  }

  get catalog(): Catalog {
    const all = (list: keyof Catalog): CatalogEntry[] => [...this.engine.catalog[list], ...this.opened[list]];
    return { generators: all("generators"), tokenizers: all("tokenizers") };
  }

  /** Offers a model from elsewhere until the page closes, in place of any earlier one of that id. */
  async adopt(entry: CatalogEntry, model: Generator | Tokenizer): Promise<void> {
    const closing = this.close(entry.id);
    if ("generate" in model) {
      this.#generators.set(entry.id, model);
      this.opened.generators.push(entry);
      const settings = { ...this.settings, model: entry.id, count: 1, condition: {}, options: startingOptions(model) };
      this.update({ view: "generate", settings, notice: "" });
    } else {
      this.#tokenizers.set(entry.id, model);
      this.opened.tokenizers.push(entry);
      this.update({ view: "tokenize", notice: "" });
    }
    await closing;
  }

  /** Frees an opened model. */
  async close(id: string): Promise<void> {
    const model = this.#generators.get(id) ?? this.#tokenizers.get(id);
    const others = (list: keyof Catalog): CatalogEntry[] => this.opened[list].filter((entry) => entry.id !== id);
    this.opened = { generators: others("generators"), tokenizers: others("tokenizers") };
    for (const loaded of [this.#generators, this.#tokenizers]) loaded.delete(id);
    const standard = { ...this.settings, model: this.catalog.generators[0]?.id ?? "", condition: {}, options: {} };
    this.update(this.settings.model === id ? { settings: standard } : {});
    await model?.dispose();
  }

  /** The chosen generator, if it has loaded. */
  get model(): Generator | undefined {
    return this.loaded(this.settings.model);
  }

  loaded(id: string): Generator | undefined {
    return this.#generators.get(id);
  }

  generator(id: string, options: LoadOptions): Promise<Generator> {
    return this.#once(this.#generators, id, () => this.engine.loadGenerator(id, options));
  }

  tokenizer(id: string, options: LoadOptions): Promise<Tokenizer> {
    return this.#once(this.#tokenizers, id, () => this.engine.loadTokenizer(id, options));
  }

  /** From now on, that tokenizer reads its published encoder from these files. Wrong ones change nothing. */
  async useEncoder(id: string, encoder: File[]): Promise<void> {
    try {
      const former = this.#tokenizers.get(id);
      const tokenizer = await this.engine.loadTokenizer(id, { encoder });
      this.#tokenizers.set(id, tokenizer);
      this.update({ notice: "" });
      await former?.dispose();
    } catch (error) {
      this.update({ notice: (error as Error).message });
    }
  }

  async keep(images: ImageData[], label: string, settings?: Settings): Promise<void> {
    this.update({ latest: images[0] });
    try {
      const added = await Promise.all(images.map((image) => keep(image, label, settings && toQuery(settings))));
      this.update({ gallery: [...new Map([...added, ...this.gallery].map((kept) => [kept.id, kept])).values()] });
    } catch {
      this.update({ notice: "This browser would not store the picture in the gallery. Save it as a PNG to keep it." });
    }
  }

  async discard(id: string): Promise<void> {
    await discard(id);
    this.update({ gallery: this.gallery.filter((kept) => kept.id !== id) });
  }

  async #once<Model extends Generator | Tokenizer>(
    loaded: Map<string, Model>,
    id: string,
    load: () => Promise<Model>,
  ): Promise<Model> {
    const model = loaded.get(id) ?? (await load());
    loaded.set(id, model);
    this.update(
      model.cached ? {} : { notice: "This browser would not store the model, so it will download again next time." },
    );
    return model;
  }
}
