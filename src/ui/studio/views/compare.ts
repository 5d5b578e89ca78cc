import { html, type TemplateResult } from "lit";
import type { CatalogEntry, Choice, Preview } from "../../../index.ts";
import { conditionControls, consistent } from "../../parts/controls.ts";
import { fillsTokens, startingOptions } from "../../parts/models.ts";
import { applicable, byProminence } from "../../parts/options.ts";
import { describe, displayScale, picture, randomSeed } from "../../parts/picture.ts";
import { methodPicker, Panel, seconds } from "../panel.ts";

interface Run {
  preview?: Preview;
  time?: string;
  networkCalls?: number;
  order?: Uint32Array[];
}

export class CompareView extends Panel {
  #chosen?: CatalogEntry[];
  #runs?: Map<CatalogEntry, Run>;

  get #entries(): CatalogEntry[] {
    const all = this.studio.catalog.generators;
    return this.#chosen?.filter((entry) => all.includes(entry)) ?? all.slice(0, 1);
  }

  override willUpdate(): void {
    if (this.studio.view === "compare" && !this.#runs) this.#compare();
  }

  /** One after another, so that each has the GPU to itself. */
  #compare(): void {
    const { seed, condition, options } = this.studio.settings;
    const runs = new Map(this.#entries.map((entry): [CatalogEntry, Run] => [entry, {}]));
    this.#runs = runs;
    void this.activity.run(async (signal) => {
      for (const [{ id }, run] of runs) {
        const model = await this.studio.generator(id, this.loading(signal));
        const onPreview = (preview: Preview): void => {
          run.preview = preview;
          this.refresh();
        };
        const started = performance.now();
        const { networkCalls, order } = await model.generate({
          ...startingOptions(model),
          ...applicable(byProminence(model.options)[0], options),
          seed,
          condition: consistent(model.conditions, condition),
          scale: displayScale(model),
          signal,
          onPreview,
          onProgress: this.activity.onStep,
        });
        Object.assign(run, { networkCalls, order: fillsTokens(model) ? order : undefined, time: seconds(started) });
      }
      return "Times include previews and, on a method's first run, compiling its kernels.";
    });
  }

  #change(changes: { seed?: number; condition?: Choice }): void {
    this.studio.update({ settings: { ...this.studio.settings, ...changes } });
    this.#compare();
  }

  #card({ title, summary }: CatalogEntry, { preview, time, networkCalls, order }: Run): TemplateResult {
    return html`<article class="card">
      <h2>${title}</h2>
      ${picture(preview?.images[0], describe(this.studio.settings.condition), this.tiles(preview, 0, order))}
      <p class="hint">${summary}</p>
      <dl>
        <div><dt>Time</dt><dd>${time ?? "–"}</dd></div>
        <div><dt>Network calls</dt><dd>${networkCalls ?? "–"}</dd></div>
      </dl>
    </article>`;
  }

  override render(): TemplateResult {
    const { catalog, model, settings } = this.studio;
    const choose = (entries: CatalogEntry[]): void => {
      this.#chosen = entries;
      this.#compare();
    };
    return html`
      <div class="stage">
        <div class="cards narrow">${[...(this.#runs ?? [])].map(([entry, run]) => this.#card(entry, run))}</div>
        ${this.activity.render()}
      </div>
      <div class="controls">
        <button type="button" class="primary" @click=${() => this.#change({ seed: randomSeed() })}>Compare</button>
        ${this.orderSwitch()}
        ${methodPicker("Methods", catalog.generators, this.#entries, choose)}
        ${conditionControls(model?.conditions ?? [], settings.condition, (condition) => this.#change({ condition }))}
      </div>
    `;
  }
}
