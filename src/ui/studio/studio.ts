/** The state that the views share. It tells them when it changes, and keeps the address and the history in step. */
import type { Engine, ModelKind } from "../../index.ts";
import { randomSeed } from "../parts/picture.ts";
import { type Comparison, comparisonIn, comparisonQuery, fromQuery, type Settings, toQuery } from "./files/settings.ts";
import { carriedOver } from "./models/declarations.ts";
import { Downloads } from "./models/downloads.ts";
import { Library } from "./models/library.ts";
import { Models } from "./models/models.ts";
import { answers, asModelId, isFromElsewhere, sameModel } from "./models/recipe.ts";
import { type Caption, Gallery } from "./storage/gallery.ts";
import { RecentPrompts } from "./storage/prompts.ts";

export const VIEWS = ["generate", "edit", "compare", "tokenize", "gallery"] as const;
export type ViewName = (typeof VIEWS)[number];

/** A picture for Edit, and what drew it if that is known. */
export interface EditInput extends Partial<Pick<Settings, "model" | "options">> {
  picture: Blob | ImageData;
  /** From Generate: the settings that drew it, and whether it has only been brought back from the history. */
  query?: string;
  recalled?: boolean;
}

interface State {
  view: ViewName;
  settings: Settings;
  /** The gallery's ids for what those settings drew. They are this entry of the history's own. */
  pictures?: string[];
  comparison: Comparison;
  /** The ids of those that Tokenize runs. */
  tokenizers: string[];
  /** The newest picture that each of the two views was given. */
  editInput?: EditInput;
  tokenizeInput?: Blob | ImageData;
  /** Only while the shelf is open. `card` is the id of the model whose card is. */
  shelf?: { card?: string };
  /** A problem that belongs to no view. */
  notice: string;
  /** A passing word that something was done. */
  toast: string;
}

const TOAST_MS = 3000;
const ADDRESS_RETRY_MS = 10_000;
const UNMIGRATED =
  "This browser would not update the gallery's storage, so older pictures may not show. None is lost: free some space, and reload.";

export class Studio extends EventTarget {
  readonly engine: Engine;
  readonly library: Library;
  readonly models: Models;
  readonly downloads: Downloads;
  readonly gallery = new Gallery();
  readonly prompts = new RecentPrompts();
  state: Readonly<State>;
  /** Until the user moves on, such a link stays in the address, to be put right or reloaded. */
  #refusedLink = false;
  #toastTimer?: ReturnType<typeof setTimeout>;

  static async open(engine: Engine): Promise<Studio> {
    const studio = new Studio(engine);
    await studio.library.refresh();
    studio.followAddress();
    void studio.prompts.refresh();
    studio.gallery.migrate().catch(() => studio.update({ notice: UNMIGRATED }));
    return studio;
  }

  private constructor(engine: Engine) {
    super();
    this.engine = engine;
    this.library = new Library(engine);
    this.models = new Models(engine, this.library);
    this.downloads = new Downloads(this.library, this.models, (notice) => this.update({ notice }));
    const count = engine.device.software ? 1 : 4;
    this.state = {
      view: "generate",
      settings: { model: this.models.standard, seed: randomSeed(), count, condition: {}, options: {} },
      comparison: { showsOrder: false },
      tokenizers: engine.catalog.tokenizers.slice(0, 1).map(({ id }) => id),
      notice: "",
      toast: "",
    };
    for (const part of [this.library, this.models, this.downloads, this.prompts])
      part.addEventListener("change", () => this.#set({}));
    this.models.addEventListener("refused", () =>
      this.update({ notice: "This browser would not store the model, so it will download again next time." }),
    );
  }

  /** Another view, and the first change after a finished picture, each begin an entry of the history. */
  update(changes: Partial<State>): void {
    const { view, settings, pictures } = this.state;
    const redraws = toQuery(changes.settings ?? settings) !== toQuery(settings);
    const moves = (changes.view ?? view) !== view || (redraws && pictures !== undefined);
    this.#set(redraws ? { pictures: undefined, ...changes } : changes);
    if (changes.view || changes.settings || changes.pictures || changes.comparison)
      this.#record(moves ? "pushState" : "replaceState", this.state);
  }

  followAddress(): void {
    const view = VIEWS.find((name) => `#${name}` === location.hash) ?? "generate";
    const pictures = Array.isArray(history.state?.pictures) ? history.state.pictures : undefined;
    this.#set({ view, pictures, ...this.#stateIn(location.search) });
    this.#refusedLink = this.state.notice !== "";
    if (!this.#refusedLink) this.#record("replaceState", this.state);
  }

  /** Takes settings from a saved picture, which may be of a comparison. */
  restore(query: string, pictures?: string[]): void {
    const { comparison, ...state } = this.#stateIn(query);
    if (comparison?.methods) this.update({ ...state, comparison, view: "compare" });
    else this.update(state.settings ? { ...state, ...(pictures && { pictures }), view: "generate" } : state);
  }

  /** Goes on with a model that is at hand. The attributes stay, and so do the prompts if it reads them. */
  choose(id: string, kind: ModelKind = "generator"): void {
    const { view, settings, comparison } = this.state;
    const done = { shelf: undefined };
    const methods = comparison.methods?.map((method) => (sameModel(method, id) ? id : method));
    if (kind === "tokenizer") this.update({ ...done, view: "tokenize", tokenizers: [id] });
    else if (view === "compare" && methods?.includes(id))
      this.update({ ...done, comparison: { ...comparison, methods } });
    else this.update({ ...done, view: "generate", settings: { ...settings, ...this.#settingsFor(id) } });
  }

  /** Goes on with a model that has finished downloading. */
  chooseDownloaded(id: string): void {
    this.downloads.dismiss(id);
    this.choose(id, this.library.find(id)?.kind);
  }

  /** Opens the card of a model on the device. */
  async offerFiles(files: File[]): Promise<void> {
    const name = await this.library.giveFiles(files);
    this.update({ shelf: { card: this.library.lastId(name) } });
  }

  /** Resolves with the pictures' ids in the gallery, or with nothing if the browser would not store them. */
  async keep(images: ImageData[], caption: Caption): Promise<string[] | undefined> {
    try {
      return await this.gallery.keep(images, caption);
    } catch {
      this.update({ notice: "This browser would not store the picture in the gallery. Save it to keep it." });
      return undefined;
    }
  }

  /** Gives finished pictures their entry of the history, behind the present one if the settings have moved on. */
  noteDrawn(settings: Settings, pictures: string[]): void {
    if (this.#refusedLink) return;
    if (toQuery(settings) === toQuery(this.state.settings)) this.update({ pictures });
    else if (!this.state.pictures) {
      this.#record("replaceState", { ...this.state, settings, pictures });
      this.#record("pushState", this.state);
    }
  }

  /** For a short task that has no place of its own to report in. */
  attempt(task: Promise<unknown>, toast = ""): void {
    const succeed = (): void => {
      clearTimeout(this.#toastTimer);
      this.#toastTimer = setTimeout(() => this.#set({ toast: "" }), TOAST_MS);
      this.#set({ toast });
    };
    task.then(succeed, (error: Error) => this.#set({ notice: error.message }));
  }

  #settingsFor(id: string): Partial<Settings> {
    const { model, count, options } = this.state.settings;
    if (answers(id, model)) return { model: id };
    return {
      model: id,
      count: this.models.isLarge(id) ? 1 : count,
      options: { ...carriedOver(this.models.declarations(id), options), ...this.models.latestWeights(id) },
    };
  }

  /** A model that is not at hand gets its card, so no link or file can start a download. */
  #stateIn(query: string): Partial<State> {
    try {
      const given = fromQuery(query, this.state.settings);
      const model = asModelId(given.model);
      if (!isFromElsewhere(model) && !this.models.bundled(model))
        throw new Error(`These settings ask for "${model}", which this studio does not have. Choose one under Models.`);
      const shelf = this.models.isAtHand(model) ? undefined : { card: model };
      return { settings: { ...given, model }, comparison: comparisonIn(query), shelf, notice: "" };
    } catch (error) {
      return { notice: (error as Error).message };
    }
  }

  #set(changes: Partial<State>): void {
    this.state = { ...this.state, ...changes };
    this.dispatchEvent(new Event("change"));
  }

  #record(method: "pushState" | "replaceState", { view, settings, comparison, pictures }: State): void {
    const address = `?${toQuery(settings)}${comparisonQuery(comparison)}${view === "generate" ? "" : `#${view}`}`;
    this.#refusedLink = false;
    try {
      history[method]({ pictures }, "", address);
    } catch {
      // Safari refuses more than a hundred changes in a short time, as a held arrow key makes.
      setTimeout(() => this.#record("replaceState", this.state), ADDRESS_RETRY_MS);
    }
  }
}
