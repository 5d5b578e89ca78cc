import { html, nothing, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import type { Options, Preview } from "../../../index.ts";
import { conditionControls, consistent, numberField, select } from "../../parts/controls.ts";
import { fillsTokens, startingOptions, withRemarks } from "../../parts/models.ts";
import { applicable, byProminence, optionControls, presetPicker } from "../../parts/options.ts";
import { describe, displayScale, picture, randomSeed } from "../../parts/picture.ts";
import { toPng } from "../files/png.ts";
import { saveFile } from "../files/save.ts";
import { type Settings, toQuery } from "../files/settings.ts";
import { Panel, seconds } from "../panel.ts";

const SEED = { label: "Seed", help: "", type: "integer", min: 0, max: 2 ** 32 - 1 } as const;
const COUNT = { label: "Pictures", help: "", type: "integer", min: 1, max: 16 } as const;
/** About as many steps can be replayed. A long run's pictures would otherwise fill the memory. */
const REPLAYED_STEPS = 128;

export class GenerateView extends Panel {
  /** The settings of the pictures on show. */
  #drawn?: Settings;
  #previews: Preview[] = [];
  #at = 0;
  #order?: Uint32Array[];

  override willUpdate(): void {
    const { view, settings } = this.studio;
    if (view === "generate" && (!this.#drawn || toQuery(this.#drawn) !== toQuery(settings))) this.#draw();
  }

  #draw(): void {
    const { settings } = this.studio;
    const { model: id, options, ...rest } = settings;
    this.#drawn = settings;
    this.#previews = [];
    this.#at = 0;
    this.#order = undefined;
    void this.activity.run(async (signal) => {
      const model = await this.studio.generator(id, this.loading(signal));
      const started = performance.now();
      const onPreview = (preview: Preview): void => {
        this.#remember(preview);
        this.refresh();
      };
      const result = await model.generate({
        ...options,
        ...rest,
        scale: displayScale(model),
        signal,
        onPreview,
        onProgress: this.activity.onStep,
      });
      this.#order = fillsTokens(model) ? result.order : undefined;
      const status = withRemarks(`Drawn in ${seconds(started)} on this device.`, result);
      await this.studio.keep(result.images, describe(settings.condition, settings.options.prompt), settings);
      return status;
    });
  }

  /** The newest preview is always kept, in place of the one before if that lies too near its own forerunner. */
  #remember(preview: Preview): void {
    const [earlier, latest] = this.#previews.slice(-2);
    if (earlier && latest && latest.step - earlier.step < preview.steps / REPLAYED_STEPS) this.#previews.pop();
    this.#at = this.#previews.push(preview) - 1;
  }

  /** Any change also drops what a link asked for and the model lacks, since no control could undo that. */
  #change(changes: Partial<Settings>): void {
    const { model, settings } = this.studio;
    const next = { ...settings, ...changes };
    if (model && !changes.model) {
      next.condition = consistent(model.conditions, next.condition);
      next.options = applicable(model.options, next.options);
    }
    this.studio.update({ settings: next });
  }

  #controls(): TemplateResult {
    const { catalog, model, settings } = this.studio;
    const methods = catalog.generators;
    const [prominent, advanced] = byProminence(model?.options ?? {});
    const controlsFor = (specs: typeof advanced) =>
      optionControls(specs, settings.options, (options) => this.#change({ options }));
    const keepingPrompts = (options: Options): void =>
      this.#change({ options: { ...options, ...applicable(prominent, settings.options) } });
    const advancedValues = Object.fromEntries(Object.entries(settings.options).filter(([name]) => !prominent[name]));
    return html`
      <div class="actions">
        <button type="button" class="primary" @click=${() => this.#change({ seed: randomSeed() })}>Generate</button>
        <button type="button" title="Draw these settings again" @click=${() => this.#draw()}>Redraw</button>
      </div>
      ${select(
        "Method",
        settings.model,
        methods.map(({ id, title }) => [id, title]),
        (id) => this.#change({ model: id, condition: {}, options: startingOptions(this.studio.loaded(id)) }),
      )}
      <p class="hint">${methods.find(({ id }) => id === settings.model)?.summary}</p>
      ${fillsTokens(model) ? this.orderSwitch() : nothing}
      ${model ? presetPicker(model.presets, advancedValues, keepingPrompts) : nothing}
      ${controlsFor(prominent)}
      ${conditionControls(model?.conditions ?? [], settings.condition, (condition) => this.#change({ condition }))}
      <div class="fields">
        ${numberField("seed", SEED, settings.seed, (seed) => this.#change({ seed }))}
        ${numberField("count", COUNT, settings.count, (count) => this.#change({ count }))}
      </div>
      <details>
        <summary>Advanced options</summary>
        ${controlsFor(advanced)}
        <button type="button" @click=${() => keepingPrompts(startingOptions(model))}>Reset options</button>
      </details>
    `;
  }

  #figure(settings: Settings, i: number): TemplateResult {
    const shown = this.#previews[this.#at];
    const last = this.#previews.at(-1);
    const finished = last?.step === last?.steps ? last?.images[i] : undefined;
    const save = (): void =>
      finished && saveFile(toPng(finished, toQuery(settings)), `smalti-${settings.seed}-${i + 1}.png`);
    const edit = (): void => this.studio.update({ view: "edit", inputs: { ...this.studio.inputs, edit: finished } });
    return html`<figure>
      ${picture(shown?.images[i], describe(settings.condition, settings.options.prompt), this.tiles(shown, i, this.#order))}
      <figcaption class="actions">
        <button type="button" ?disabled=${!finished} @click=${save}>Download PNG</button>
        <button type="button" ?disabled=${!finished} @click=${edit}>Edit</button>
      </figcaption>
    </figure>`;
  }

  #scrubber(): TemplateResult {
    const { step, steps } = this.#previews[this.#at] ?? {};
    const text = steps ? `Step ${step} of ${steps}` : "";
    const scrub = ({ target }: Event): void => {
      this.#at = (target as HTMLInputElement).valueAsNumber;
      this.refresh();
    };
    return html`<label class="scrubber"><span>Replay</span>
      <input type="range" min="0" max=${Math.max(0, this.#previews.length - 1)} .value=${live(`${this.#at}`)}
        aria-valuetext=${text || nothing} ?disabled=${this.activity.busy || this.#previews.length < 2} @input=${scrub} />
      <span aria-hidden="true">${text}</span>
    </label>`;
  }

  override render(): TemplateResult {
    const settings = this.#drawn ?? this.studio.settings;
    const count = this.#previews[0]?.images.length ?? Math.min(Math.max(1, settings.count), COUNT.max);
    return html`
      <div class="stage">
        <div class="pictures" data-count=${count}>${Array.from({ length: count }, (_, i) => this.#figure(settings, i))}</div>
        ${this.#scrubber()}${this.activity.render()}
      </div>
      <div class="controls">${this.#controls()}</div>
    `;
  }
}
