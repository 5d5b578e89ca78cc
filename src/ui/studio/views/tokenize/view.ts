import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import type { Code, Options, Tokenizer } from "../../../../index.ts";
import { fileSize } from "../../../parts/activity.ts";
import { select } from "../../../parts/controls.ts";
import { isTokenFile, readTokenFile } from "../../files/tokens.ts";
import { isWeightsFile } from "../../files/weights.ts";
import type { Listed } from "../../models/models.ts";
import { Panel } from "../../panel.ts";
import { filePicker, folderPicker } from "../../widgets/buttons.ts";
import { modelPicker } from "../../widgets/fields.ts";
import { applicable } from "../../widgets/options.ts";
import { fromImage, savePicture } from "../../widgets/sharing.ts";
import { type Rate, ratesOf } from "./rates.ts";
import { type Result, tokenCard } from "./token-card.ts";

/** What is being tokenized. */
interface Subject {
  picture: Blob | ImageData;
  /** If it came as a token file. The picture is then what those tokens draw. */
  saved?: { id: string; code: Code };
  /** By tokenizer and size. */
  rates: Map<string, Rate[]>;
}

type Outcome = Result | { id: string; error: Error };

const SIZES = [64, 128, 256, 512];

export class TokenizeView extends Panel {
  #given?: Blob | ImageData;
  /** What was given, until it has opened or been refused. */
  #pending?: Blob | ImageData;
  /** The last that opened, so a bad file costs nothing. */
  #subject?: Subject;
  #ticked?: string[];
  /** The ticks that a token file set, and those that it displaced. */
  #lent?: { ticks: string[]; before?: string[] };
  #outcomes: Outcome[] = [];
  #chosenSide?: number;
  /** By tokenizer. */
  readonly #options = new Map<string, Options>();

  /** Until the user chooses, a small picture from the studio is taken at the size that the models learnt. */
  get #maxSide(): number {
    const picture = this.#pending ?? (this.#subject?.saved ? undefined : this.#subject?.picture);
    return this.#chosenSide ?? (picture instanceof ImageData && picture.width <= 256 ? 64 : 128);
  }

  override willUpdate(): void {
    const { view, tokenizeInput, tokenizers } = this.studio.state;
    if (view !== "tokenize" || (tokenizeInput === this.#given && tokenizers === this.#ticked)) return;
    if (tokenizeInput !== this.#given) this.#pending = tokenizeInput;
    this.#given = tokenizeInput;
    this.#ticked = tokenizers;
    this.#run();
  }

  #run(): void {
    void this.activity.run((signal) =>
      this.#tokenize(signal).catch((error: unknown) => {
        if (!signal.aborted) this.#pending = undefined;
        throw error;
      }),
    );
  }

  /** A tokenizer that fails says so on its own card. A picture that none of them takes leaves all as it was. */
  async #tokenize(signal: AbortSignal): Promise<string> {
    const subject = this.#pending ? await this.#subjectOf(this.#pending, signal) : this.#subject;
    if (!subject) return "Choose a picture, and each ticked tokenizer will show what it makes of it.";
    const outcomes: Outcome[] = [];
    for (const id of this.#ticked ?? []) {
      outcomes.push(await this.#resultOf(id, subject, signal).catch((error: Error) => ({ id, error })));
      signal.throwIfAborted();
    }
    const errors = outcomes.flatMap((outcome) => ("error" in outcome ? [outcome.error] : []));
    if (this.#pending && this.#subject && errors[0] && errors.length === outcomes.length) throw errors[0];
    this.#outcomes = outcomes;
    if (outcomes.length === 0) return "Tick a tokenizer, to see what it makes of the picture.";
    this.#subject = subject;
    this.#pending = undefined;
    if (errors.length === outcomes.length) return "";
    if (!subject.saved) return "Tokenized on this device.";
    const others = outcomes.some(({ id }) => id !== subject.saved?.id);
    return `Drawn from the saved tokens.${others ? " The other tokenizers start from that picture." : ""}`;
  }

  /** A token file ticks its own tokenizer, until the next picture. Encoding that may take a large download. */
  async #subjectOf(input: Blob | ImageData, signal: AbortSignal): Promise<Subject> {
    const isSaved = input instanceof Blob && (await isTokenFile(input));
    signal.throwIfAborted();
    const chosen = this.#lent?.ticks === this.#ticked ? this.#lent?.before : this.#ticked;
    if (!isSaved) {
      this.#tick(chosen ?? []);
      return { picture: input, rates: new Map() };
    }
    const { tokenizer: id, code } = await readTokenFile(input);
    const tokenizer = await this.studio.models.tokenizer(id, this.loading(signal));
    const picture = await this.#decode(id, tokenizer, code, signal);
    this.#lent = { ticks: [id], before: chosen };
    this.#tick(this.#lent.ticks);
    return { picture, saved: { id, code }, rates: new Map() };
  }

  #tick(tokenizers: string[]): void {
    this.#ticked = tokenizers;
    this.studio.update({ tokenizers });
  }

  async #resultOf(id: string, { picture, saved, rates }: Subject, signal: AbortSignal): Promise<Result> {
    const tokenizer = await this.studio.models.tokenizer(id, this.loading(signal));
    if (saved?.id === id) {
      const reconstruction = await this.#decode(id, tokenizer, saved.code, signal);
      return { id, tokenizer, specs: tokenizer.options, code: saved.code, reconstruction };
    }
    const specs = { ...tokenizer.encodeOptions, ...tokenizer.options };
    const common = { maxSide: this.#maxSide, signal };
    const options = { ...applicable(specs, this.#optionsOf(id)), ...this.loading(signal), ...common };
    const trip = await tokenizer.roundTrip(picture, options);
    const key = `${id} ${common.maxSide}`;
    rates.set(key, rates.get(key) ?? (await ratesOf(tokenizer, picture, common)));
    return { id, tokenizer, specs, rates: rates.get(key), ...trip };
  }

  #optionsOf(id: string): Options {
    return this.#options.get(id) ?? {};
  }

  #decode(id: string, tokenizer: Tokenizer, code: Code, signal: AbortSignal): Promise<ImageData> {
    return tokenizer.decode(code, { ...applicable(tokenizer.options, this.#optionsOf(id)), signal });
  }

  #card(outcome: Outcome): TemplateResult {
    const { id } = outcome;
    const title = this.studio.models.title(id, "tokenizer");
    if ("error" in outcome)
      return html`<article class="card"><h2>${title}</h2><p class="error" role="alert">${outcome.error.message}</p></article>`;
    return tokenCard(outcome, {
      title,
      options: this.#optionsOf(id),
      onOptions: (options) => {
        this.#options.set(id, options);
        this.#run();
      },
      onSavePicture: () =>
        this.studio.attempt(savePicture(fromImage(outcome.reconstruction, { label: `${title} reconstruction` }))),
      onEdit: (edit, done) =>
        void this.activity.run(async (signal) => {
          const code = await edit();
          const reconstruction = await this.#decode(id, outcome.tokenizer, code, signal);
          const edited = { ...outcome, psnr: undefined, code, reconstruction };
          this.#outcomes = this.#outcomes.map((own) => (own === outcome ? edited : own));
          return done;
        }),
    });
  }

  /** A published encoder is large, so the user may have a copy. */
  #encoderPicker({ id, title, encoder }: Listed): TemplateResult | typeof nothing {
    if (!encoder) return nothing;
    const { studio } = this;
    const pick = (files: File[]): void =>
      studio.attempt(
        studio.models.useEncoder(id, files).then(() => this.#run()),
        `${title} will use that copy.`,
      );
    return html`<p class="hint">${title} encodes with ${encoder.repository}, which downloads from Hugging Face (${fileSize(encoder.bytes)}).</p>
      ${folderPicker("Use a copy on this device", pick)}`;
  }

  #take(file: File): void {
    const { studio } = this;
    if (isWeightsFile(file)) studio.attempt(studio.offerFiles([file]));
    else studio.update({ tokenizeInput: file });
  }

  override render(): TemplateResult {
    const { studio } = this;
    const entries = studio.models.entries("tokenizer");
    const sizes = SIZES.map((size): [string, string] => [`${size}`, `${size} px`]);
    const resize = (size: string): void => {
      this.#chosenSide = Number(size);
      this.#run();
    };
    return html`
      <div class="controls">
        ${filePicker("Choose a picture or token file", "image/*,.json", (file) => this.#take(file))}
        <p class="hint">Or drop or paste one anywhere on this page. It stays on your device.</p>
        ${select("Longer side, at most", `${this.#maxSide}`, sizes, resize)}
        ${modelPicker("Tokenizers", entries, studio.state.tokenizers, (tokenizers) => studio.update({ tokenizers }))}
        ${entries.map((entry) => this.#encoderPicker(entry))}
      </div>
      <div class="results" tabindex="-1" data-home>
        ${this.activity.render()}
        ${repeat(
          this.#outcomes,
          ({ id }) => id,
          (outcome) => this.#card(outcome),
        )}
      </div>
    `;
  }
}
