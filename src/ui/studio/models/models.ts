/** Loads models by id, once each, and keeps only one large generator on the GPU. */
import type {
  CatalogEntry,
  Engine,
  Generator,
  GeneratorInfo,
  InspectOptions,
  LoadOptions,
  ModelKind,
  Tokenizer,
} from "../../../index.ts";
import type { Library } from "./library.ts";
import { isFromElsewhere, type Recipe, recipeOf, sameModel, shortName } from "./recipe.ts";
import { SharedLoad } from "./shared-load.ts";
import { publishedModel } from "./shelf.ts";

/** What a list of models shows of one. */
export type Listed = Pick<CatalogEntry, "id" | "title" | "encoder"> & { bytes?: number };

type Model = Generator | Tokenizer;

/** No bundled generator is near this. */
const LARGE_BYTES = 32e6;

const keyOf = (kind: ModelKind, id: string): string => `${kind} ${id}`;

/** It fires "change" when a model has loaded, and "refused" if the browser would not store it. */
export class Models extends EventTarget {
  readonly #engine: Engine;
  readonly #library: Library;
  readonly #loaded = new Map<string, { id: string; model: Model }>();
  readonly #loads = new Map<string, SharedLoad<Model>>();
  /** They outlast the weights, so that a model keeps its controls while another has the GPU. */
  readonly #declarations = new Map<string, GeneratorInfo>();

  constructor(engine: Engine, library: Library) {
    super();
    this.#engine = engine;
    this.#library = library;
  }

  /** The generator that draws on arrival. */
  get standard(): string {
    return this.#engine.catalog.generators[0]?.id ?? "";
  }

  bundled(id: string, kind: ModelKind = "generator"): CatalogEntry | undefined {
    return this.#engine.catalog[`${kind}s`].find((entry) => entry.id === id);
  }

  /**
   * New work names them in its settings. Settings that name none may be an old link's, and get the standard weights.
   * So does new work offline, where those may be all that is stored.
   */
  latestWeights(id: string): { variant?: string } {
    const variant = this.bundled(id)?.latest;
    return variant && navigator.onLine ? { variant } : {};
  }

  title(id: string, kind?: ModelKind): string {
    if (!isFromElsewhere(id)) return this.bundled(id, kind)?.title ?? id;
    const { name, loras } = recipeOf(id);
    const title = publishedModel(name)?.title ?? shortName(name);
    return loras.length ? `${title} + ${loras.length} LoRA${loras.length > 1 ? "s" : ""}` : title;
  }

  /** A large model downloads and draws only when it is asked to. */
  isLarge(id: string): boolean {
    const known = this.#library.find(id);
    return isFromElsewhere(id) && (!known || known.published || known.bytes > LARGE_BYTES);
  }

  /** Whether it can be loaded without asking the user. */
  isAtHand(id: string, kind: ModelKind = "generator"): boolean {
    if (this.bundled(id, kind) || this.#loaded.has(keyOf(kind, id))) return true;
    return this.#library.has(id) && this.#library.find(id)?.kind === kind;
  }

  /** All that are at hand. */
  entries(kind: ModelKind): Listed[] {
    const others = this.#library.remembered
      .filter(({ id }) => this.isAtHand(id, kind))
      .map(({ id, bytes }) => ({ id, title: this.title(id), bytes }));
    return [...this.#engine.catalog[`${kind}s`], ...others];
  }

  /** Known once the generator has loaded. */
  declarations(id: string): GeneratorInfo | undefined {
    return this.#declarations.get(id);
  }

  /** Loads a generator for the sake of its declarations, unless those are known. */
  async declare(id: string, options: LoadOptions): Promise<void> {
    if (!this.#declarations.has(id)) await this.generator(id, options);
  }

  async generator(id: string, options: LoadOptions): Promise<Generator> {
    this.#checkAtHand(id, "generator");
    return (await this.load("generator", id, options)) as Generator;
  }

  async tokenizer(id: string, options: LoadOptions): Promise<Tokenizer> {
    this.#checkAtHand(id, "tokenizer");
    return (await this.load("tokenizer", id, options)) as Tokenizer;
  }

  /** Downloads whatever it needs, so the user must have agreed to that. */
  async load(kind: ModelKind, id: string, options: LoadOptions): Promise<Model> {
    const key = keyOf(kind, id);
    const running = this.#loads.get(key);
    if (running && !running.cancelled) return running.join(options);
    const loaded = this.#loaded.get(key);
    if (loaded) return loaded.model;
    const load = new SharedLoad(async (shared) => {
      await running?.result.catch(() => {}); // It may yet have finished.
      return this.#loaded.get(key)?.model ?? this.#loadAnew(kind, id, shared);
    });
    const forget = (): boolean => this.#loads.get(key) === load && this.#loads.delete(key);
    this.#loads.set(key, load);
    load.result.then(forget, forget);
    return load.join(options);
  }

  /** From now on, that tokenizer reads its published encoder from these files. Wrong ones change nothing. */
  async useEncoder(id: string, encoder: File[]): Promise<void> {
    const model = await this.#engine.loadTokenizer(id, { encoder });
    const former = this.#loaded.get(keyOf("tokenizer", id));
    this.#loaded.set(keyOf("tokenizer", id), { id, model });
    await former?.model.dispose();
  }

  /** Frees a model from elsewhere, however it was loaded. */
  close(id: string): Promise<void> {
    return this.#unload((other) => sameModel(other, id));
  }

  /** What `inspect` and the loaders take for a recipe's weights. */
  async weightOptions({ quantize, darkest, config, components, loras }: Recipe): Promise<InspectOptions> {
    const sources = await Promise.all(loras.map(({ name }) => this.#library.sourceOf(name)));
    return {
      quantize,
      config,
      ...(components && { components: await this.#sourcesOf(components) }),
      pixelRange: darkest === undefined ? undefined : [darkest, 1],
      ...(loras.length > 0 && { loras: sources.map((source, i) => ({ source, weight: loras[i]?.weight })) }),
    };
  }

  async #sourcesOf(components: Record<string, string>): Promise<InspectOptions["components"]> {
    const sources: [string, string | File[]][] = [];
    for (const [part, name] of Object.entries(components)) sources.push([part, await this.#library.sourceOf(name)]);
    return Object.fromEntries(sources);
  }

  #checkAtHand(id: string, kind: ModelKind): void {
    if (this.isAtHand(id, kind)) return;
    throw new Error(
      isFromElsewhere(id)
        ? `${this.title(id)} is not stored in this browser as a ${kind}. Open it under Models.`
        : `This studio has no ${kind} "${id}". Choose one under Models, or reload the page to update it.`,
    );
  }

  async #loadAnew(kind: ModelKind, id: string, options: LoadOptions): Promise<Model> {
    const large = this.isLarge(id);
    const makeRoom = (): Promise<void> =>
      this.#unload((other, model) => large && kind === "generator" && "generate" in model && this.isLarge(other));
    try {
      await makeRoom();
      // A newer version of a large model would be a download that nobody asked for.
      const model = await this.#fromEngine(kind, id, { ...options, preferStored: large });
      void makeRoom(); // Another may have loaded meanwhile.
      this.#loaded.set(keyOf(kind, id), { id, model });
      if ("generate" in model) this.#declarations.set(id, model);
      if (!model.cached) this.dispatchEvent(new Event("refused"));
      this.dispatchEvent(new Event("change"));
      return model;
    } finally {
      void this.#library.announce();
    }
  }

  async #fromEngine(kind: ModelKind, id: string, options: LoadOptions): Promise<Model> {
    const engine = this.#engine;
    if (!isFromElsewhere(id)) return engine[kind === "generator" ? "loadGenerator" : "loadTokenizer"](id, options);
    const recipe = recipeOf(id);
    const source = await this.#library.sourceOf(recipe.name);
    const all = { ...options, ...(await this.weightOptions(recipe)) };
    if (kind === "tokenizer") return engine.loadTokenizer(source, all);
    return engine.loadGenerator(source, { ...all, precision: recipe.precision, previews: recipe.previews });
  }

  async #unload(isMeant: (id: string, model: Model) => boolean): Promise<void> {
    const meant = [...this.#loaded].filter(([, { id, model }]) => isMeant(id, model));
    for (const [key] of meant) this.#loaded.delete(key);
    await Promise.all(meant.map(([, { model }]) => model.dispose()));
  }
}
