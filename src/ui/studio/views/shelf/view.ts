/** The shelf: every model on offer, the way to any other, and what is stored. */
import { html, nothing, type TemplateResult } from "lit";
import { keyed } from "lit/directives/keyed.js";
import type { Inspection } from "../../../../index.ts";
import { fileSize } from "../../../parts/activity.ts";
import { deviceGigabytes, fitOf } from "../../models/fit.ts";
import type { Remembered } from "../../models/library.ts";
import { hasUsualComponents, isFromElsewhere, isGguf, recipeOf, sameModel } from "../../models/recipe.ts";
import { bundledModel, GROUPS, PUBLISHED, publishedModel, type ShelfModel, UNCHECKED } from "../../models/shelf.ts";
import { Panel } from "../../panel.ts";
import { button, filesPicker, folderPicker } from "../../widgets/buttons.ts";
import { addressForm } from "../../widgets/fields.ts";
import { facts } from "./facts.ts";
import { ggufCard } from "./gguf-card.ts";
import { downloadProgress } from "./progress.ts";

type Card = Omit<ShelfModel, "group"> & { id: string };

const ADDRESS = { label: "Repository or link", example: "owner/name", verb: "Check" };
const HUB_PAGE = /^(?:https:\/\/)?huggingface\.co\/([^/?#]+\/[^/?#]+)\/?$/;

export class Shelf extends Panel {
  /** The last that was checked, so that a mistake in it can be put right. */
  #address = "";
  /** The bundled generators' licences, and their sizes with their tokenizers, by id. */
  #inspected?: Map<string, Inspection>;

  override updated(): void {
    const dialog = this.querySelector("dialog") as HTMLDialogElement;
    const wanted = this.studio.state.shelf !== undefined;
    if (wanted && !dialog.open) dialog.showModal();
    if (!wanted && dialog.open) this.#close(dialog);
    if (dialog.open && !this.#inspected) void this.#inspectBundled();
  }

  /** The button that opened it may have gone, as the one that invites a prompt does. */
  #close(dialog: HTMLDialogElement): void {
    dialog.close();
    if (document.activeElement !== document.body && !dialog.contains(document.activeElement)) return;
    document.querySelector<HTMLElement>(".view:not([hidden]) :is(textarea, [data-home])")?.focus();
  }

  /** Their manifests are part of the site, and cached with it. */
  async #inspectBundled(): Promise<void> {
    const { engine } = this.studio;
    const inspected = new Map<string, Inspection>();
    this.#inspected = inspected;
    const inspect = async (id: string) => inspected.set(id, await engine.inspect(id, { kind: "generator" }));
    await Promise.allSettled(engine.catalog.generators.map(({ id }) => inspect(id)));
    this.refresh();
  }

  #openCard(card?: string): void {
    this.studio.update({ shelf: { card } });
  }

  /** It may also be an id, as links and messages give them. */
  #openAddress(address: string): void {
    const { studio } = this;
    const text = address.replace(HUB_PAGE, "$1");
    this.#address = address;
    const kind = (["generator", "tokenizer"] as const).find((own) => studio.models.bundled(text, own));
    if (kind) studio.choose(text, kind);
    else if (isFromElsewhere(text)) this.#openCard(text);
    else this.#openCard(studio.library.lastId(studio.library.giveAddress(text)));
  }

  /** A large model that has not loaded yet first shows its progress on its card. */
  #use(id: string): void {
    const { studio } = this;
    const record = studio.library.find(id);
    if (record && studio.models.isLarge(id) && !studio.models.declarations(id)) {
      studio.downloads.start(record);
      this.#openCard(id);
    } else studio.choose(id, record?.kind);
  }

  #actions({ id, title }: Card): TemplateResult {
    const { studio } = this;
    const download = studio.downloads.of(id);
    if (download) return downloadProgress(studio, download);
    const atHand = studio.models.isAtHand(id, studio.library.find(id)?.kind);
    const more = atHand ? "Options" : "Get";
    return html`<div class="actions">
      ${atHand ? button("Use", () => this.#use(id), { primary: true, label: `Use ${title}` }) : nothing}
      ${isFromElsewhere(id) ? button(`${more}…`, () => this.#openCard(id), { label: `${more}: ${title}` }) : nothing}
    </div>`;
  }

  #card(card: Card): TemplateResult {
    const { engine, library, models, state } = this.studio;
    const { id, title, draws, checked } = card;
    const known = this.#inspected?.get(id) ?? library.find(id);
    const entry = models.bundled(id);
    const stored = entry ? library.hasAll(library.bundledUrls(entry)) : library.has(id);
    const bytes = known?.bytes ?? card.bytes;
    return html`<article class="card" aria-current=${sameModel(id, state.settings.model)}>
      <h4>${title}</h4>
      <p>${draws}</p>
      ${facts({
        download: `${known ? "" : "About "}${fileSize(bytes)}${stored ? ", stored already" : ""}`,
        license: card.license ?? known?.license,
        fit: fitOf(known?.gpuBytes ?? bytes, engine.device, deviceGigabytes(), card.needs),
        checked,
      })}
      ${this.#actions(card)}
    </article>`;
  }

  #section(title: string, about: string, cards: Card[]): TemplateResult {
    return html`<section>
      <h3 tabindex="-1" data-group=${title}>${title}</h3>
      <p class="hint">${about}</p>
      <div class="cards">${cards.map((card) => this.#card(card))}</div>
    </section>`;
  }

  #ownCard({ id, kind, published, bytes }: Remembered): Card {
    const draws = `A ${published ? "published" : "Smalti"} ${kind} that you opened.`;
    return { id, title: this.studio.models.title(id), draws, checked: UNCHECKED, bytes };
  }

  #shelves(): TemplateResult {
    const { engine, library, models } = this.studio;
    const published = Object.entries(PUBLISHED).map(([name, model]) => {
      const id = library.lastId(name);
      const needs = hasUsualComponents(recipeOf(id)) ? model.needs : undefined;
      return { ...model, id, title: models.title(id), needs };
    });
    const bundled = engine.catalog.generators.map((entry) => ({ ...bundledModel(entry), id: entry.id }));
    const own = library.remembered.filter(({ id }) => !publishedModel(recipeOf(id).name));
    const groups = Object.entries(GROUPS).map(([name, { title, about }]) =>
      this.#section(
        title,
        about,
        [...bundled, ...published].filter(({ group }) => group === name),
      ),
    );
    const jumpTo = (title: string): void => {
      const heading = this.querySelector<HTMLElement>(`[data-group="${title}"]`);
      heading?.scrollIntoView();
      heading?.focus();
    };
    return html`<div class="shelves">
      <div class="actions">${Object.values(GROUPS).map(({ title }) => button(title, () => jumpTo(title)))}</div>
      ${
        own.length
          ? this.#section(
              "Yours",
              "From links and folders.",
              own.map((model) => this.#ownCard(model)),
            )
          : nothing
      }
      ${groups}
    </div>`;
  }

  #aside(): TemplateResult {
    const { studio } = this;
    const take = (files: File[]): void => studio.attempt(studio.offerFiles(files));
    return html`<div class="aside">
      <section class="card">
        <h3>Any other model</h3>
        <p class="hint">A diffusers or Smalti model, or a paper's own file. You see its size and licence before it downloads, and can add LoRAs there.</p>
        ${addressForm({ ...ADDRESS, value: this.#address }, (text) => this.#openAddress(text))}
        <div class="actions">${folderPicker("Choose a folder", take)}${filesPicker("Choose files", take)}</div>
      </section>
      <smalti-storage class="card" .studio=${studio}></smalti-storage>
    </div>`;
  }

  #opened(card: string): unknown {
    const { studio } = this;
    const { name } = recipeOf(card);
    if (isGguf(name)) return ggufCard(studio, name);
    return keyed(card, html`<smalti-offer class="card" .studio=${studio} .model=${card}></smalti-offer>`);
  }

  override render(): TemplateResult {
    const { studio } = this;
    const { shelf } = studio.state;
    const card = shelf?.card;
    const close = (): void => studio.update({ shelf: undefined });
    // It comes a moment after the closing, by when the shelf may have opened again.
    const onClose = ({ target }: Event): void => {
      if (!(target as HTMLDialogElement).open) close();
    };
    const contents = card ? this.#opened(card) : html`<div class="shelf">${this.#aside()}${this.#shelves()}</div>`;
    return html`<dialog aria-labelledby="shelf-title" class=${card ? "narrow" : nothing} @close=${onClose}>
      <div class="bar">
        <h2 id="shelf-title" tabindex="-1" data-home>Models</h2>
        ${card ? button("All models", () => this.#openCard()) : nothing}${button("Close", close)}
      </div>
      ${shelf ? contents : nothing}
    </dialog>`;
  }
}
