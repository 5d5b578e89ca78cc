import { html, type TemplateResult } from "lit";
import type { CatalogEntry, StoredModel } from "../../../index.ts";
import { fileSize } from "../../parts/activity.ts";
import { Panel } from "../panel.ts";

const addressOf = (folder: string): string => new URL(`weights/${folder}/`, document.baseURI).href;

const titleOf = ({ url }: StoredModel): string => (url.startsWith("smalti:") ? "Leftovers of earlier downloads" : url);

export class StoragePanel extends Panel {
  #stored: StoredModel[] = [];
  #persisted = false;

  /** Does something to the storage, and then looks at it again. */
  #act(action: (signal: AbortSignal) => Promise<string>): void {
    void this.activity.run(async (signal) => {
      const status = await action(signal);
      this.#stored = await this.studio.engine.storage.list();
      this.#persisted = (await navigator.storage?.persisted?.()) ?? false;
      return status;
    });
  }

  #bundledRow({ id, folder, title, bytes }: CatalogEntry, load: "loadGenerator" | "loadTokenizer"): TemplateResult {
    const stored = this.#stored.find(({ url }) => url === addressOf(folder));
    const download = async (signal: AbortSignal): Promise<void> =>
      (await this.studio.engine[load](id, this.loading(signal))).dispose();
    return this.#row(title, bytes, stored, download);
  }

  #row(
    title: string,
    bytes: number,
    stored?: StoredModel,
    download?: (signal: AbortSignal) => Promise<void>,
  ): TemplateResult {
    const toggle = async (signal: AbortSignal): Promise<string> => {
      await (stored ? this.studio.engine.storage.remove(stored.url) : download?.(signal));
      return "";
    };
    const state = stored?.partial ? "Partly stored" : "Stored";
    const verb = stored ? "Remove" : "Download";
    return html`<tr>
      <th scope="row">${title}</th>
      <td>${fileSize(stored?.bytes ?? bytes)}</td>
      <td>${stored ? state : "Not stored"}</td>
      <td><button type="button" aria-label="${verb} ${title}" @click=${() => this.#act(toggle)}>${verb}</button></td>
    </tr>`;
  }

  override render(): TemplateResult {
    const { generators, tokenizers } = this.studio.engine.catalog;
    const bundled = [...generators, ...tokenizers].map(({ folder }) => addressOf(folder));
    const others = this.#stored.filter(({ url }) => !bundled.includes(url));
    const persist = async (): Promise<string> =>
      (await navigator.storage?.persist?.())
        ? ""
        : "The browser declined. Installing this app or bookmarking it usually changes that.";
    return html`<details @toggle=${() => this.#act(async () => "")}>
      <summary>Storage</summary>
      <p class="hint">A stored model works offline. A generator needs its tokenizer too.</p>
      <table>
        <thead><tr><th scope="col">Model</th><th scope="col">Size</th><th scope="col">State</th><th scope="col"><span class="unseen">Action</span></th></tr></thead>
        <tbody>${generators.map((entry) => this.#bundledRow(entry, "loadGenerator"))}${tokenizers.map((entry) => this.#bundledRow(entry, "loadTokenizer"))}${others.map((stored) => this.#row(titleOf(stored), stored.bytes, stored))}</tbody>
      </table>
      ${
        this.#persisted
          ? html`<p class="hint">The browser will keep these when it runs short of space.</p>`
          : html`<button type="button" @click=${() => this.#act(persist)}>Keep when space runs short</button>`
      }
      ${this.activity.render()}
    </details>`;
  }
}
