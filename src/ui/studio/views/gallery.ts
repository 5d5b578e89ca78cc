import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import { repeat } from "lit/directives/repeat.js";
import { canvas } from "../../parts/picture.ts";
import type { GalleryRecord } from "../files/gallery.ts";
import { toPng } from "../files/png.ts";
import { saveFile } from "../files/save.ts";
import { Panel } from "../panel.ts";
import type { Asked } from "./gallery-tools.ts";

const PAGE = 16;

export class Gallery extends Panel {
  #shown = PAGE;
  #asked?: Asked;

  #item(kept: GalleryRecord): TemplateResult {
    const { studio } = this;
    const { id, label, settings, pixels, width } = kept;
    const ask = (tool: Asked["tool"]) => (): void => this.#ask({ tool, kept });
    const image = new ImageData(pixels, width);
    const open = (): void => {
      if (settings && (studio.view === "generate" || studio.view === "compare")) {
        studio.restore(settings);
        studio.update({ view: "generate" });
      } else {
        const view = studio.view === "tokenize" ? "tokenize" : "edit";
        studio.update({ view, inputs: { ...studio.inputs, [view]: image } });
      }
      scrollTo(0, 0);
    };
    return html`<li>
      <button type="button" class="thumbnail" aria-label="Open: ${label}" @click=${open}>${canvas(image)}</button>
      <div>
        <button type="button" class="quiet" @click=${() => saveFile(toPng(image, settings), `smalti-${id}.png`)}>Save</button>
        <button type="button" class="quiet" @click=${() => studio.discard(id)}>Remove</button>
        <button type="button" class="quiet" @click=${ask("denoise")}>Denoise</button>
        <button type="button" class="quiet" @click=${ask("features")}>Find similar</button>
      </div>
    </li>`;
  }

  #ask(asked?: Asked): void {
    this.#asked = asked;
    this.refresh();
  }

  override render(): TemplateResult {
    const { gallery } = this.studio;
    const more = (): void => {
      this.#shown += 2 * PAGE;
      this.refresh();
    };
    return html`<section aria-labelledby="gallery-title">
      <h2 id="gallery-title">Gallery</h2>
      <p class="hint">${gallery.length ? "Kept in this browser only." : "Finished pictures are kept here, in this browser only."}</p>
      ${this.#asked ? html`<smalti-gallery-tools .studio=${this.studio} .asked=${this.#asked} @close=${() => this.#ask()}></smalti-gallery-tools>` : nothing}
      <ul class="gallery">${repeat(
        gallery.slice(0, this.#shown),
        ({ id }) => id,
        (kept) => guard([kept], () => this.#item(kept)),
      )}</ul>
      ${gallery.length > this.#shown ? html`<button type="button" @click=${more}>Show more</button>` : nothing}
    </section>`;
  }
}
