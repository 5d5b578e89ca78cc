/** What this browser has stored, as it changes, and the way to remove it. */
import { html, nothing, type TemplateResult } from "lit";
import { repeat } from "lit/directives/repeat.js";
import type { CatalogEntry, StoredModel } from "../../../../index.ts";
import { fileSize } from "../../../parts/activity.ts";
import { bundledUrl, type Remembered } from "../../models/library.ts";
import { isLocal, partsOf, recipeOf, sameModel } from "../../models/recipe.ts";
import { Panel } from "../../panel.ts";
import { EVICTION, isPersisted, persist } from "../../storage/persistence.ts";
import { button, FIRST_CLICKS_ONLY } from "../../widgets/buttons.ts";

interface Row {
  key: string;
  title: string;
  bytes: number;
  /** Empty if it is stored whole. */
  remark: string;
  verb: "Remove" | "Download";
  action(signal: AbortSignal): Promise<unknown>;
}

const PARTLY = "Partly stored";

export class StoragePanel extends Panel {
  #persisted = false;

  override connectedCallback(): void {
    super.connectedCallback();
    void this.#look();
  }

  async #look(): Promise<void> {
    this.#persisted = await isPersisted();
    await this.studio.library.announce();
  }

  /** Does something to the storage, and then looks at it again. */
  #act(action: Row["action"]): void {
    void this.activity.run(async (signal) => {
      const status = await action(signal).finally(() => this.#look());
      return typeof status === "string" ? status : "";
    });
  }

  #bundledRow(entry: CatalogEntry, load: "loadGenerator" | "loadTokenizer"): Row {
    const { engine, library } = this.studio;
    const key = bundledUrl(entry);
    const stored = library.stored.find(({ url }) => url === key);
    const common = { key, title: entry.title, bytes: stored?.bytes ?? entry.bytes };
    const download: Row["action"] = async (signal) => (await engine[load](entry.id, this.loading(signal))).dispose();
    if (!stored) return { ...common, remark: "", verb: "Download", action: download };
    return {
      ...common,
      remark: stored.partial ? PARTLY : "",
      verb: "Remove",
      action: () => library.removeBundled(entry),
    };
  }

  #rememberedRow(model: Remembered): Row {
    const { studio } = this;
    const { library, models, downloads } = studio;
    const { id } = model;
    const { name } = recipeOf(id);
    const remove = async (): Promise<void> => {
      const { settings, tokenizers } = studio.state;
      const standard = { ...settings, model: models.standard, options: {} };
      downloads.dismiss(id);
      studio.update({ tokenizers: tokenizers.filter((other) => !sameModel(other, id)) });
      if (sameModel(settings.model, id)) studio.update({ settings: standard });
      await models.close(id);
      await library.forget(model);
    };
    const uncopied = partsOf(recipeOf(id)).some((part) => isLocal(part) && !library.hasCopy(part));
    const remark = uncopied ? "Not copied" : library.has(id) ? "" : PARTLY;
    return {
      key: name,
      title: models.title(id),
      bytes: library.bytesOf(model),
      remark,
      verb: "Remove",
      action: remove,
    };
  }

  #strayRow({ url, kind, bytes, partial }: StoredModel): Row {
    const title = url.startsWith("smalti:") ? "Leftovers of earlier downloads" : url;
    const action = (): Promise<void> => this.studio.engine.storage.remove(url);
    return { key: `${kind} ${url}`, title, bytes, remark: partial ? PARTLY : "", verb: "Remove", action };
  }

  #list(rows: Row[]): TemplateResult {
    const item = ({ title, bytes, remark, verb, action }: Row): TemplateResult => html`<li>
      <span>${title} <small>${fileSize(bytes)}${remark && `. ${remark}`}</small></span>
      ${button(verb, () => this.#act(action), { label: `${verb} ${title}` })}
    </li>`;
    return html`<ul class="stored" @click=${FIRST_CLICKS_ONLY}>${repeat(rows, ({ key }) => key, item)}</ul>`;
  }

  override render(): TemplateResult {
    const { engine, library } = this.studio;
    const rows = [
      ...library.remembered.map((model) => this.#rememberedRow(model)),
      ...engine.catalog.generators.map((entry) => this.#bundledRow(entry, "loadGenerator")),
      ...engine.catalog.tokenizers.map((entry) => this.#bundledRow(entry, "loadTokenizer")),
      ...library.strays.map((stored) => this.#strayRow(stored)),
    ];
    const ask = async (): Promise<string> =>
      (await persist()) ? "" : "The browser declined. Installing this app or bookmarking it usually changes that.";
    const { busy, status, error } = this.activity;
    return html`<details>
      <summary data-home>Storage</summary>
      <p class="hint">A stored model works offline. Removing one also removes the parts that no other uses.</p>
      ${this.#list(rows.filter(({ verb }) => verb === "Remove"))}
      ${busy || status || error ? this.activity.render() : nothing}
      <details>
        <summary>Store others for offline use</summary>
        ${this.#list(rows.filter(({ verb }) => verb === "Download"))}
      </details>
      <p class="hint">${this.#persisted ? "This browser has agreed to keep what is stored." : EVICTION}</p>
      ${this.#persisted ? nothing : button("Ask to keep it all", () => this.#act(ask))}
    </details>`;
  }
}
