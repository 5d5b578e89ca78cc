/** The opened card of a model from elsewhere. Its size and licence come first, and only then its weights. */
import { html, nothing, type TemplateResult } from "lit";
import { fileSize } from "../../../parts/activity.ts";
import { deviceGigabytes, fitOf } from "../../models/fit.ts";
import { lookUp, type Offer } from "../../models/lookup.ts";
import {
  baseOf,
  hasUsualComponents,
  idOf,
  isLocal,
  isRepository,
  partsOf,
  type Recipe,
  recipeOf,
  shortName,
} from "../../models/recipe.ts";
import { isOnShelf, largeNetworksOf, publishedModel, UNCHECKED, usualComponents } from "../../models/shelf.ts";
import { Panel } from "../../panel.ts";
import { button, filesPicker, folderPicker } from "../../widgets/buttons.ts";
import { checkbox } from "../../widgets/fields.ts";
import { componentControls } from "./component-controls.ts";
import { facts } from "./facts.ts";
import { downloadProgress } from "./progress.ts";
import { configControls, loraControls, weightControls } from "./recipe-controls.ts";

const UNFILTERED =
  "This model comes with a safety checker, which is neither downloaded nor run. Nothing filters its pictures.";
const UNUSUAL = "These are not the files that the shelf offers. The repository's own are several times as large.";
/** Files on the device of up to this size are copied into the browser unless the user says no. */
const COPIED_BYTES = 1e9;

export class OfferCard extends Panel {
  /** The id of the model, which is read once. */
  declare model: string;
  #recipe!: Recipe;
  #offer?: Offer;
  #copies?: boolean;
  /** The last that was scrolled to. On a long card, it would be out of sight. */
  #shownError?: Error;

  override connectedCallback(): void {
    super.connectedCallback();
    this.#recipe = recipeOf(this.model);
    if (this.#strangers.length === 0) this.#lookUp({});
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    this.activity.stop();
  }

  override firstUpdated(): void {
    this.querySelector("h3")?.focus();
  }

  override updated(): void {
    const { error } = this.activity;
    if (error !== this.#shownError) this.querySelector("[role=alert]")?.scrollIntoView({ block: "nearest" });
    this.#shownError = error;
    const download = this.studio.downloads.of(idOf(this.#recipe));
    if (download?.state === "done") this.studio.chooseDownloaded(download.id);
  }

  /** The addresses that only a link has named. Even asking them about a model tells them of this visit. */
  get #strangers(): string[] {
    const { library } = this.studio;
    const isFamiliar = (name: string): boolean => isRepository(name) || isOnShelf(name) || library.knows(name);
    return partsOf(this.#recipe).filter((name) => !isLocal(name) && !isFamiliar(name));
  }

  get #givenBytes(): number {
    const files = this.studio.library.givenFiles(idOf(this.#recipe)).flatMap(([, own]) => own);
    return files.reduce((sum, { size }) => sum + size, 0);
  }

  get #copiesFiles(): boolean {
    return this.#copies ?? this.#givenBytes <= COPIED_BYTES;
  }

  /** The former offer stays on show meanwhile, so that its controls keep the focus. */
  #lookUp(changes: Partial<Recipe>): void {
    this.#recipe = { ...this.#recipe, ...changes };
    void this.activity.run(async (signal) => {
      const offer = await lookUp(this.studio, this.#recipe, signal);
      signal.throwIfAborted();
      this.#offer = offer;
      this.#recipe = offer.recipe;
      return "";
    });
  }

  #summary(): TemplateResult | typeof nothing {
    const { engine, library } = this.studio;
    const listed = publishedModel(this.#recipe.name);
    const usual = hasUsualComponents(this.#recipe) ? listed : undefined;
    const records = [this.#offer?.record, library.find(this.model)];
    const record = records.find((own) => own && baseOf(recipeOf(own.id)) === baseOf(this.#recipe));
    const known = record ?? (usual && { ...usual, gpuBytes: usual.bytes });
    if (!known) return nothing;
    const { quantize, loras } = this.#recipe;
    const altered =
      listed && (quantize || loras.length) ? " That is as published: with all its bits, and no LoRA." : "";
    const unstated = listed && ["NOASSERTION", "other"].includes(known.license ?? "");
    const stored = this.#offer && known === this.#offer.record && !this.#downloads(this.#offer);
    return facts({
      download: stored ? `None. Its ${fileSize(known.bytes)} are on this device.` : fileSize(known.bytes),
      license: unstated ? `${listed.license}, by our notes. Read its page to be sure.` : known.license,
      fit: fitOf(known.gpuBytes, engine.device, deviceGigabytes(), usual?.needs),
      checked: (listed?.checked ?? UNCHECKED) + altered,
    });
  }

  #downloads({ record }: Offer): boolean {
    return !this.studio.library.hasAll(Object.values(record.urls).flat());
  }

  #filePickers(): TemplateResult {
    const { studio } = this;
    const take = (files: File[]): void =>
      studio.attempt(studio.library.giveFiles(files).then((name) => this.#lookUp({ name })));
    return html`<div class="actions">${folderPicker("Choose its folder", take)}${filesPicker("Choose its files", take)}</div>`;
  }

  /** A part stays on offer when its file is taken away, even if the folder then turns out to have none. */
  #componentControls(): TemplateResult | typeof nothing {
    const parts = new Set([
      ...Object.keys(usualComponents(this.#recipe.name) ?? {}),
      ...largeNetworksOf(this.#offer?.inspection.id),
      ...Object.keys(recipeOf(this.model).components ?? {}),
    ]);
    return componentControls(this.studio, this.#recipe, [...parts], (changes) => this.#lookUp(changes));
  }

  #choices({ inspection }: Offer): TemplateResult {
    const change = (changes: Partial<Recipe>): void => this.#lookUp(changes);
    const copy = (copies: boolean): void => {
      this.#copies = copies;
      this.refresh();
    };
    const takesLoras = inspection.published && inspection.kind === "generator" && !inspection.config;
    const copying = `Keep a copy in this browser (${fileSize(this.#givenBytes)}), so that it opens after a reload`;
    return html`
      ${this.#componentControls()}
      ${inspection.published ? weightControls(this.#recipe, inspection, change) : nothing}
      ${inspection.config ? configControls(this.#recipe, inspection, change) : nothing}
      ${takesLoras ? loraControls(this.studio, this.#recipe, change) : nothing}
      ${this.#givenBytes ? checkbox(copying, this.#copiesFiles, copy) : nothing}
    `;
  }

  #decision(): TemplateResult {
    const { downloads } = this.studio;
    const offer = this.#offer;
    const { busy, error } = this.activity;
    const { name, loras } = this.#recipe;
    if (offer) {
      const text = this.#downloads(offer) ? `Download ${fileSize(offer.record.bytes)} and open` : "Open";
      const enabled = !busy && !error && offer.record.id === idOf(this.#recipe);
      const { skipped, warnings = [] } = offer.inspection;
      const remarks = skipped?.includes("safety_checker") ? [UNFILTERED, ...warnings] : warnings;
      return html`${remarks.map((remark) => html`<p class="hint">${remark}</p>`)}
        ${button(text, () => downloads.start(offer.record, this.#copiesFiles), { enabled, primary: true, home: true })}
        ${this.#choices(offer)}${this.activity.render()}`;
    }
    const strangers = new Intl.ListFormat("en").format(this.#strangers);
    return html`
      ${strangers ? html`<p>A link asks for this model. To learn its size and licence, this page must contact ${strangers}.</p>` : nothing}
      ${this.activity.render()}
      ${error && isLocal(name) ? this.#filePickers() : nothing}
      ${error ? this.#componentControls() : nothing}
      ${error && loras.length > 0 ? loraControls(this.studio, this.#recipe, (changes) => this.#lookUp(changes)) : nothing}
      ${button(error ? "Try again" : "Look it up", () => this.#lookUp({}), { enabled: !busy, primary: true, home: true })}`;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const { name } = this.#recipe;
    const listed = publishedModel(name);
    const download = studio.downloads.of(idOf(this.#recipe));
    const unusual = usualComponents(name) && !hasUsualComponents(this.#recipe);
    const kind = this.#offer && `A ${this.#offer.inspection.kind} of the kind ${this.#offer.inspection.id}.`;
    return html`
      <h3 tabindex="-1">${studio.models.title(idOf(this.#recipe))}</h3>
      <p>${listed ? `${listed.draws} From ${shortName(name)}.` : kind}</p>
      ${this.#summary()}
      ${unusual ? html`<p class="hint">${UNUSUAL}</p>` : nothing}
      ${download ? downloadProgress(studio, download) : this.#decision()}
    `;
  }
}
