/** One of the gallery's pictures at full size, and all that can be done with it. */
import { html, nothing, type TemplateResult } from "lit";
import type { Tool } from "../../../../index.ts";
import { Panel } from "../../panel.ts";
import type { Entry } from "../../storage/gallery.ts";
import { button } from "../../widgets/buttons.ts";
import { fromGallery, sharingButtons } from "../../widgets/sharing.ts";
import { storedImage } from "../../widgets/stored-image.ts";
import { drawerIn } from "../edit/input.ts";
import type { Asked } from "./tools.ts";

export class GalleryViewer extends Panel {
  static override properties = { entry: {} };
  declare entry: Entry;
  #shown?: string;
  #png?: Uint8Array<ArrayBuffer>;
  #asked?: Asked;

  override willUpdate(): void {
    const { id } = this.entry;
    if (id === this.#shown) return;
    this.#shown = id;
    this.#png = undefined;
    this.#asked = undefined;
    const show = (png: Uint8Array<ArrayBuffer>): void => {
      if (id === this.#shown) this.#png = png;
      this.refresh();
    };
    this.studio.attempt(this.studio.gallery.png(id).then(show));
    void this.updateComplete.then(() => this.querySelector("h2")?.focus());
  }

  #ask(tool?: Tool): void {
    this.#asked = tool && { tool, entry: this.entry };
    this.refresh();
  }

  async #openIn(view: "edit" | "tokenize"): Promise<void> {
    const { id, settings, model } = this.entry;
    const picture = await this.studio.gallery.image(id);
    const editInput = { picture, model, ...drawerIn(settings) };
    this.studio.update(view === "edit" ? { view, editInput } : { view, tokenizeInput: picture });
  }

  /** A small model draws them again. For a large one, this picture stands for them. */
  #useSettings(settings: string): void {
    const { studio, entry } = this;
    studio.restore(settings, studio.models.isLarge(drawerIn(settings).model ?? "") ? [entry.id] : undefined);
  }

  override render(): TemplateResult {
    const { studio, entry } = this;
    const { id, label, settings, width, height, created, thumbnail } = entry;
    const model = entry.model ?? drawerIn(settings).model;
    const facts = [model && studio.models.title(model), `${width} × ${height}`, new Date(created).toLocaleString()];
    return html`
      <div class="bar">
        <h2 tabindex="-1" data-home>${label}</h2>
        ${button("Close", () => this.dispatchEvent(new Event("close")))}
      </div>
      ${storedImage(this.#png ?? thumbnail, this.#png ? id : `${id} thumbnail`, label)}
      <p class="hint">${facts.filter(Boolean).join(" · ")}</p>
      <div class="actions">
        ${settings ? button("Use its settings", () => this.#useSettings(settings), { primary: true }) : nothing}
        ${button("Edit", () => studio.attempt(this.#openIn("edit")))}
        ${button("Tokenize", () => studio.attempt(this.#openIn("tokenize")))}
        ${sharingButtons(studio, fromGallery(studio.gallery, entry), settings !== undefined)}
        ${button("Denoise", () => this.#ask("denoise"))}
        ${button("Find similar", () => this.#ask("features"))}
      </div>
      ${this.#asked ? html`<smalti-gallery-tools .studio=${studio} .asked=${this.#asked} @close=${() => this.#ask()}></smalti-gallery-tools>` : nothing}
    `;
  }
}
