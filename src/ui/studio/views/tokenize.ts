import { html, nothing, type TemplateResult } from "lit";
import { styleMap } from "lit/directives/style-map.js";
import type { CatalogEntry, Code, OptionSpec, Options } from "../../../index.ts";
import { megabytes } from "../../parts/activity.ts";
import { select } from "../../parts/controls.ts";
import { optionControls } from "../../parts/options.ts";
import { canvas } from "../../parts/picture.ts";
import { saveFile } from "../files/save.ts";
import { isTokenFile, readTokenFile, writeTokenFile } from "../files/tokens.ts";
import { filePicker, folderPicker, methodPicker, Panel } from "../panel.ts";
import { errorMap, tokenMap } from "./maps.ts";

const SIZES = [64, 128, 256, 512];

interface Result {
  entry: CatalogEntry;
  code: Code;
  /** By caption. */
  images: Record<string, ImageData>;
  psnr?: number;
  /** What its decoder can be told. */
  specs: Record<string, OptionSpec>;
}

export class TokenizeView extends Panel {
  #opened?: Blob | ImageData;
  #results: Result[] = [];
  #maxSide = 128;
  #chosen?: CatalogEntry[];
  /** By tokenizer. */
  #options: Record<string, Options> = {};

  get #entries(): CatalogEntry[] {
    return this.#chosen ?? this.studio.engine.catalog.tokenizers.slice(0, 1);
  }

  override willUpdate(): void {
    const { view, inputs, latest } = this.studio;
    const input = inputs.tokenize ?? this.#opened ?? latest;
    if (view !== "tokenize" || !input || input === this.#opened) return;
    this.#opened = input;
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
      const { original, code, reconstruction, psnr } = await tokenizer.roundTrip(picture, {
        ...this.#options[entry.id],
        ...this.loading(signal),
        maxSide: this.#maxSide,
      });
      const images = {
        Original: original,
        Tokens: tokenMap(code),
        Reconstruction: reconstruction,
        Error: errorMap(original, reconstruction),
      };
      results.push({ entry, code, images, psnr, specs: tokenizer.options });
    }
    return results;
  }

  async #reopen(file: Blob, signal: AbortSignal): Promise<Result> {
    const { tokenizer: id, code } = await readTokenFile(file);
    const entry = this.studio.engine.catalog.tokenizers.find((known) => known.id === id);
    if (!entry)
      throw new Error(
        `These tokens need the tokenizer "${id}", which this studio does not have. Reload the page to update it.`,
      );
    const tokenizer = await this.studio.tokenizer(id, this.loading(signal));
    const reconstruction = await tokenizer.decode(code, { ...this.#options[id], signal });
    return {
      entry,
      code,
      images: { Tokens: tokenMap(code), Reconstruction: reconstruction },
      specs: tokenizer.options,
    };
  }

  #card({ entry, code, images, psnr, specs }: Result): TemplateResult {
    const { width, height, columns, rows, channels, bits } = code;
    const set = (options: Options): void => {
      this.#options[entry.id] = options;
      this.#run();
    };
    const save = (): void => saveFile(writeTokenFile({ tokenizer: entry.id, code }), `${entry.id}.tokens.json`);
    const grout = styleMap({ "--columns": columns, "--rows": rows });
    return html`<article class="card">
      <h2>${entry.title}</h2>
      <div class="panes">${Object.entries(images).map(
        ([caption, image]) => html`<figure>
          <div class=${caption === "Tokens" && columns <= 32 ? "pane tiles" : "pane"} style=${grout}>${canvas(image, caption)}</div>
          <figcaption>${caption}</figcaption>
        </figure>`,
      )}</div>
      <dl>
        <div><dt>Pixels</dt><dd>${width} × ${height}</dd></div>
        <div><dt>Tokens</dt><dd>${columns} × ${rows}${channels ? ` × ${channels}` : ""}</dd></div>
        <div><dt>Size</dt><dd>${bits.toLocaleString("en")} bits</dd></div>
        ${psnr === undefined ? nothing : html`<div><dt>PSNR</dt><dd>${psnr.toFixed(1)} dB</dd></div>`}
      </dl>
      ${Object.keys(specs).length ? html`<div class="fields">${optionControls(specs, this.#options[entry.id] ?? {}, set)}</div>` : nothing}
      <button type="button" @click=${save}>Save tokens</button>
    </article>`;
  }

  /** A published encoder is large, so the user may have a copy. */
  #encoderPicker({ id, title, encoder }: CatalogEntry): TemplateResult | typeof nothing {
    if (!encoder) return nothing;
    const pick = async (files: File[]): Promise<void> => {
      await this.studio.useEncoder(id, files);
      this.#run();
    };
    return html`<p class="hint">${title} encodes with ${encoder.repository}, which downloads from Hugging Face (${megabytes(encoder.bytes)}).</p>
      ${folderPicker("Use a copy on this device", pick)}`;
  }

  override render(): TemplateResult {
    const { engine, inputs } = this.studio;
    const resize = (size: string): void => {
      this.#maxSide = Number(size);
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
        ${methodPicker("Tokenizers", engine.catalog.tokenizers, this.#entries, choose)}
        ${engine.catalog.tokenizers.map((entry) => this.#encoderPicker(entry))}
      </div>
    `;
  }
}
