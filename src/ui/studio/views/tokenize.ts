import { html, nothing, type TemplateResult } from "lit";
import type { CatalogEntry, Code, Options, Tokenizer } from "../../../index.ts";
import { fileSize } from "../../parts/activity.ts";
import { select } from "../../parts/controls.ts";
import { applicable } from "../../parts/options.ts";
import { isTokenFile, readTokenFile } from "../files/tokens.ts";
import { filePicker, folderPicker, methodPicker, Panel } from "../panel.ts";
import { type Rate, ratesOf } from "./rates.ts";
import { type Result, tokenCard } from "./token-card.ts";

const SIZES = [64, 128, 256, 512];

export class TokenizeView extends Panel {
  #opened?: Blob | ImageData;
  #results: Result[] = [];
  #maxSide = 128;
  #chosen?: CatalogEntry[];
  /** The opened tokenizers that were shown once without being ticked. */
  readonly #offered = new WeakSet<CatalogEntry>();
  /** By tokenizer. */
  #options: Record<string, Options> = {};
  /** The same, for the present picture and size. */
  readonly #rates = new Map<string, Rate[]>();

  get #entries(): CatalogEntry[] {
    const all = this.studio.catalog.tokenizers;
    return this.#chosen?.filter((entry) => all.includes(entry)) ?? all.slice(0, 1);
  }

  override willUpdate(): void {
    const { view, inputs, latest, opened } = this.studio;
    const fresh = opened.tokenizers.filter((entry) => !this.#offered.has(entry));
    for (const entry of fresh) this.#offered.add(entry);
    if (fresh.length) {
      this.#chosen = fresh;
      this.#rates.clear();
      this.#run();
    }
    const input = inputs.tokenize ?? this.#opened ?? latest;
    if (view !== "tokenize" || !input || input === this.#opened) return;
    this.#opened = input;
    this.#rates.clear();
    this.#run();
  }

  #run(): void {
    const input = this.#opened;
    if (!input) return;
    void this.activity.run(async (signal) => {
      // Earlier results stay until there are new ones, so that a bad file costs nothing.
      const saved = input instanceof Blob && (await isTokenFile(input));
      this.#results = saved ? [await this.#reopen(input, signal)] : await this.#roundTrips(input, signal);
      return saved ? "Drawn from the saved tokens." : "Tokenized on this device.";
    });
  }

  async #roundTrips(picture: Blob | ImageData, signal: AbortSignal): Promise<Result[]> {
    const results: Result[] = [];
    for (const entry of this.#entries) {
      const tokenizer = await this.studio.tokenizer(entry.id, this.loading(signal));
      const specs = { ...tokenizer.encodeOptions, ...tokenizer.options };
      const common = { maxSide: this.#maxSide, signal };
      const trip = await tokenizer.roundTrip(picture, {
        ...this.#optionsOf(entry, specs),
        ...this.loading(signal),
        ...common,
      });
      const rates = this.#rates.get(entry.id) ?? (await ratesOf(tokenizer, picture, common));
      signal.throwIfAborted();
      this.#rates.set(entry.id, rates);
      results.push({ entry, tokenizer, specs, rates, ...trip });
    }
    return results;
  }

  async #reopen(file: Blob, signal: AbortSignal): Promise<Result> {
    const { tokenizer: id, code } = await readTokenFile(file);
    const entry = this.studio.catalog.tokenizers.find((known) => known.id === id);
    if (!entry)
      throw new Error(
        `These tokens need the tokenizer "${id}", which this studio does not have. Open it under "Other models", or reload the page to update it.`,
      );
    const tokenizer = await this.studio.tokenizer(id, this.loading(signal));
    return { entry, tokenizer, specs: tokenizer.options, ...(await this.#drawn(entry, tokenizer, code, signal)) };
  }

  #optionsOf({ id }: CatalogEntry, specs: Result["specs"]): Options {
    return applicable(specs, this.#options[id] ?? {});
  }

  async #drawn(entry: CatalogEntry, tokenizer: Tokenizer, code: Code, signal: AbortSignal) {
    const reconstruction = await tokenizer.decode(code, { ...this.#optionsOf(entry, tokenizer.options), signal });
    return { code, reconstruction };
  }

  #card(result: Result): TemplateResult {
    const { entry, tokenizer } = result;
    return tokenCard(result, {
      options: this.#options[entry.id] ?? {},
      onOptions: (options) => {
        this.#options[entry.id] = options;
        this.#run();
      },
      onEdit: (edit, done) =>
        void this.activity.run(async (signal) => {
          const edited = { ...result, psnr: undefined, ...(await this.#drawn(entry, tokenizer, await edit(), signal)) };
          this.#results = this.#results.map((own) => (own === result ? edited : own));
          return done;
        }),
    });
  }

  /** A published encoder is large, so the user may have a copy. */
  #encoderPicker({ id, title, encoder }: CatalogEntry): TemplateResult | typeof nothing {
    if (!encoder) return nothing;
    const pick = async (files: File[]): Promise<void> => {
      await this.studio.useEncoder(id, files);
      this.#run();
    };
    return html`<p class="hint">${title} encodes with ${encoder.repository}, which downloads from Hugging Face (${fileSize(encoder.bytes)}).</p>
      ${folderPicker("Use a copy on this device", pick)}`;
  }

  override render(): TemplateResult {
    const { catalog, inputs } = this.studio;
    const resize = (size: string): void => {
      this.#maxSide = Number(size);
      this.#rates.clear();
      this.#run();
    };
    const choose = (entries: CatalogEntry[]): void => {
      this.#chosen = entries;
      this.#run();
    };
    return html`
      <div class="stage">
        <div class="dropzone">
          <p>Drop or paste a picture anywhere on this page. It stays on your device.</p>
          ${filePicker("Choose a picture or token file", "image/*,.json", (tokenize) => this.studio.update({ inputs: { ...inputs, tokenize } }))}
        </div>
        ${this.activity.render()}
        <div class="cards">${this.#results.map((result) => this.#card(result))}</div>
      </div>
      <div class="controls">
        ${select(
          "Longer side, at most",
          `${this.#maxSide}`,
          SIZES.map((size) => [`${size}`, `${size} px`]),
          resize,
        )}
        ${methodPicker("Tokenizers", catalog.tokenizers, this.#entries, choose)}
        ${catalog.tokenizers.map((entry) => this.#encoderPicker(entry))}
      </div>
    `;
  }
}
