import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import { archiveOf } from "../../files/archive.ts";
import { saveFile } from "../../files/save.ts";
import { Panel } from "../../panel.ts";
import type { Entry, Kept } from "../../storage/gallery.ts";
import { EVICTION } from "../../storage/persistence.ts";
import { button, FIRST_CLICKS_ONLY } from "../../widgets/buttons.ts";
import { fromGallery, savePicture } from "../../widgets/sharing.ts";
import { storedImage } from "../../widgets/stored-image.ts";

const PAGE = 36;

export class GalleryView extends Panel {
  /** Where the page that is wanted begins, and the page that was last read. */
  #start = 0;
  #page?: { start: number; entries: Entry[]; total: number };
  #stale = true;
  #viewed?: Entry;
  /** What has been removed since the page loaded, by id. It is held here for Undo. */
  readonly #removed = new Map<string, Promise<Kept>>();
  /** Those of them that still hold their places in the grid, each with its Undo. */
  #gaps: Entry[] = [];

  override connectedCallback(): void {
    super.connectedCallback();
    this.studio.gallery.addEventListener("change", this.#expire);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    this.studio.gallery.removeEventListener("change", this.#expire);
  }

  readonly #expire = (): void => {
    this.#stale = true;
    this.refresh();
  };

  override willUpdate(): void {
    if (this.studio.state.view !== "gallery") this.#gaps = [];
    else if (this.#stale) {
      this.#stale = false;
      this.#read().catch(() => this.studio.update({ notice: "This browser would not open the gallery's storage." }));
    }
  }

  async #read(): Promise<void> {
    const start = this.#start;
    const { entries, total } = await this.studio.gallery.page(start, PAGE);
    if (start !== this.#start) return;
    if (start > 0 && entries.length + this.#gaps.length === 0) return this.#turnTo(start - PAGE);
    this.#page = { start, entries, total };
    this.refresh();
  }

  #turnTo(start: number): void {
    this.#start = start;
    this.#gaps = [];
    this.#expire();
  }

  #remove(entry: Entry): void {
    const { gallery } = this.studio;
    const removal = gallery.remove(entry);
    const fail = (error: unknown): never => {
      this.#forgetRemoval(entry.id);
      throw error;
    };
    this.#removed.set(entry.id, removal);
    this.#gaps.push(entry);
    if (this.#viewed?.id === entry.id) this.#viewed = undefined;
    this.studio.attempt(removal.then(() => gallery.announce(), fail));
    this.#focusTile(entry.id);
  }

  async #undo(id: string): Promise<void> {
    const { gallery } = this.studio;
    await gallery.restore(await (this.#removed.get(id) as Promise<Kept>));
    await gallery.announce();
    await this.#read();
    const inPlace = this.#gaps.some((gap) => gap.id === id);
    this.#forgetRemoval(id);
    if (inPlace) this.#focusTile(id);
  }

  #forgetRemoval(id: string): void {
    this.#removed.delete(id);
    this.#gaps = this.#gaps.filter((gap) => gap.id !== id);
    this.refresh();
  }

  #focusTile(id: string): void {
    this.refresh();
    void this.updateComplete.then(() =>
      this.querySelector<HTMLElement>(`[data-id="${CSS.escape(id)}"] button`)?.focus(),
    );
  }

  #view(entry?: Entry): void {
    const former = this.#viewed;
    this.#viewed = entry;
    this.refresh();
    if (!entry && former) this.#focusTile(former.id);
  }

  #saveAll(): void {
    void this.activity.run(async (signal) => {
      const steps = this.#page?.total ?? 0;
      const archive = await archiveOf(this.studio.gallery, signal, (step) => this.activity.onStep({ step, steps }));
      saveFile(archive, `smalti-gallery-${new Date().toISOString().slice(0, 19).replace(/[T:]/g, "-")}.zip`);
      return "Saved as one ZIP file.";
    });
  }

  #tile(entry: Entry): TemplateResult {
    const { studio } = this;
    const { id, label, thumbnail } = entry;
    if (this.#gaps.some((gap) => gap.id === id))
      return html`<li data-id=${id} class="gap" tabindex="-1">
        <div><p>Removed</p>${button("Undo", () => studio.attempt(this.#undo(id)), { label: `Undo removing: ${label}` })}</div>
      </li>`;
    return html`<li data-id=${id}>
      <button type="button" class="thumbnail" aria-label="Open: ${label}" aria-current=${id === this.#viewed?.id}
        @click=${() => this.#view(entry)}>${storedImage(thumbnail, id)}</button>
      ${button("Save", () => studio.attempt(savePicture(fromGallery(studio.gallery, entry))))}
      ${button("Remove", () => this.#remove(entry))}
    </li>`;
  }

  #pager(total: number): TemplateResult | typeof nothing {
    const start = this.#start;
    const shown = this.#page?.start ?? 0;
    if (start === 0 && total <= PAGE) return nothing;
    return html`<div class="actions pager">
      ${button("Newer", () => this.#turnTo(start - PAGE), { enabled: start > 0 })}
      <span>${Math.min(total, shown + 1)} to ${Math.min(total, shown + PAGE)} of ${total.toLocaleString("en")}</span>
      ${button("Older", () => this.#turnTo(start + PAGE), { enabled: start + PAGE < total })}
    </div>`;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const total = this.#page?.total ?? 0;
    const byId = new Map([...(this.#page?.entries ?? []), ...this.#gaps].map((entry) => [entry.id, entry]));
    const tiles = [...byId.values()].sort((a, b) => b.created - a.created || (a.id < b.id ? 1 : -1));
    const lastRemoved = [...this.#removed.keys()].at(-1);
    const undo = (): void => studio.attempt(this.#undo(lastRemoved as string), "The picture is back.");
    return html`
      <section aria-labelledby="gallery-title">
        <div class="bar">
          <h2 id="gallery-title" tabindex="-1" data-home>Gallery</h2>
          ${button("Undo last removal", undo, { enabled: lastRemoved !== undefined })}
          ${button("Save all", () => this.#saveAll(), { enabled: total > 0 })}
        </div>
        <p class="hint">Pictures are kept in this browser only, so save those that matter. ${EVICTION}</p>
        ${this.activity.busy || this.activity.status || this.activity.error ? this.activity.render() : nothing}
        ${this.#page?.total === 0 && tiles.length === 0 ? html`<p>Each picture that you generate or edit will be here.</p>` : nothing}
        <ul class="gallery" @click=${FIRST_CLICKS_ONLY}>${repeat(
          tiles,
          ({ id }) => id,
          (entry) => this.#tile(entry),
        )}</ul>
        ${this.#pager(total)}
      </section>
      ${
        this.#viewed
          ? html`<smalti-gallery-viewer class="card" .studio=${studio} .entry=${this.#viewed} @close=${() => this.#view()}></smalti-gallery-viewer>`
          : nothing
      }
    `;
  }
}
