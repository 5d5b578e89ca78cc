import { html, nothing, type TemplateResult } from "lit";
import type { GeneratorInfo } from "../../../../index.ts";
import { consistent } from "../../../parts/controls.ts";
import { describe, picture, randomSeed } from "../../../parts/picture.ts";
import { toPng } from "../../files/png.ts";
import { copyLink, pictureName, saveFile } from "../../files/save.ts";
import { comparisonQuery, type Settings, toQuery } from "../../files/settings.ts";
import { carriedOver } from "../../models/declarations.ts";
import { isFromElsewhere } from "../../models/recipe.ts";
import { FIRST_COMPARED } from "../../models/shelf.ts";
import { seconds } from "../../panel.ts";
import { pictureId } from "../../storage/gallery.ts";
import { View } from "../../view.ts";
import { attributeControls } from "../../widgets/attributes.ts";
import { button } from "../../widgets/buttons.ts";
import { checkbox, modelPicker, seedField } from "../../widgets/fields.ts";
import { promptFields } from "../../widgets/prompt.ts";
import { Replay, scrubber, stepsOf } from "../../widgets/replay.ts";
import { Player } from "./player.ts";
import { type Column, comparisonSheet } from "./sheet.ts";

interface Run {
  replay: Replay;
  variant?: string;
  result?: { image: ImageData; time: string; networkCalls: number };
  error?: Error;
}

/** All of the settings that a comparison depends on. */
const requestOf = ({ seed, condition, options: { prompt, negativePrompt } }: Settings): string =>
  JSON.stringify([seed, condition, prompt, negativePrompt]);

export class CompareView extends View {
  protected readonly name = "compare";
  /** By method, and only ever of `#request`. */
  #runs = new Map<string, Run>();
  #request = "";
  /** What the view last acted on. */
  #followed = "";
  #pressed = false;
  readonly #player = new Player(this.refresh);

  /** Until the user chooses: Generate's method, unless that is large, and others that are unlike each other. */
  get #methods(): string[] {
    const { models, state } = this.studio;
    const own = models.isLarge(state.settings.model) ? [] : [state.settings.model];
    return state.comparison.methods ?? [...new Set([...own, ...FIRST_COMPARED])].slice(0, FIRST_COMPARED.length);
  }

  /** Until the user chooses, Generate's method keeps its latest weights if it has them there. */
  get #variants(): Record<string, string> {
    const { models, state } = this.studio;
    const { model, options } = state.settings;
    if (state.comparison.methods) return state.comparison.variants ?? {};
    const latest = models.bundled(model)?.latest;
    return latest && options.variant === latest ? { [model]: latest } : {};
  }

  get #declared(): GeneratorInfo[] {
    return this.#methods.flatMap((id) => this.studio.models.declarations(id) ?? []);
  }

  get #isComplete(): boolean {
    return this.#methods.every((id) => this.#runs.get(id)?.result || !this.studio.models.isAtHand(id));
  }

  override willUpdate(): void {
    const { models, state } = this.studio;
    const request = requestOf(state.settings);
    if (request !== this.#request) {
      this.activity.stop();
      this.activity.status = "";
      this.#runs = new Map();
      this.#request = request;
      this.#followed = "";
    }
    const atHand = this.#methods.filter((id) => models.isAtHand(id));
    const variants = this.#variants;
    const asked = JSON.stringify([atHand, variants]);
    for (const [id, { variant }] of this.#runs) if (variant !== variants[id]) this.#runs.delete(id);
    if (state.view !== "compare" || (asked === this.#followed && !this.#pressed)) return;
    this.#followed = asked;
    this.#compare(this.#pressed);
    this.#pressed = false;
  }

  /** One after another, so that each has the GPU to itself. Unless it was `pressed`, a large model only loads. */
  #compare(pressed: boolean): void {
    const { models, state } = this.studio;
    const runs = this.#runs;
    const variants = this.#variants;
    const waiting = this.#methods.filter((id) => models.isAtHand(id) && !runs.get(id)?.result);
    for (const id of waiting) runs.delete(id);
    this.#player.seek();
    void this.activity.run(async (signal) => {
      for (const id of waiting) {
        const run: Run = { replay: new Replay(), variant: variants[id] };
        const draws = pressed || !models.isLarge(id);
        if (draws) runs.set(id, run);
        try {
          if (draws) await this.#draw(id, state.settings, run, signal);
          else await models.declare(id, this.loading(signal));
        } catch (error) {
          signal.throwIfAborted();
          runs.set(id, { ...run, error: error as Error });
        }
      }
      return "Times include previews and, on a method's first run, compiling its kernels.";
    });
  }

  async #draw(id: string, settings: Settings, run: Run, signal: AbortSignal): Promise<void> {
    const model = await this.studio.models.generator(id, this.loading(signal));
    const started = performance.now();
    const request = {
      ...carriedOver(model, settings.options),
      ...(run.variant && { variant: run.variant }),
      seed: settings.seed,
      condition: consistent(model.conditions, settings.condition),
      signal,
      onProgress: this.stepsOf(model),
    };
    const { images, networkCalls } = await run.replay.record(model, request, this.refresh);
    run.result = { image: images[0] as ImageData, time: seconds(started), networkCalls };
  }

  #change(changes: Partial<Settings>): void {
    this.studio.update({ settings: { ...this.studio.state.settings, ...changes } });
  }

  /** A method that joins gets its latest weights, and the others keep theirs. */
  #choose(methods: string[]): void {
    const { models, state } = this.studio;
    const variants: Record<string, string> = {};
    for (const id of methods) {
      const variant = this.#methods.includes(id) ? this.#variants[id] : models.latestWeights(id).variant;
      if (variant) variants[id] = variant;
    }
    this.studio.update({ comparison: { ...state.comparison, methods, variants } });
  }

  /** A comparison that is complete gets a new seed. */
  protected submit(): void {
    const isAsked = requestOf(this.studio.state.settings) === this.#request;
    if (isAsked && this.#isComplete) this.#change({ seed: randomSeed() });
    this.#pressed = true;
    this.refresh();
  }

  /** It names the methods even if the user has not, so that it outlasts any change in the first three. */
  get #query(): string {
    const { settings, comparison } = this.studio.state;
    return toQuery(settings) + comparisonQuery({ ...comparison, methods: this.#methods, variants: this.#variants });
  }

  get #columns(): Column[] {
    return this.#methods.flatMap((id) => {
      const result = this.#runs.get(id)?.result;
      const title = this.studio.models.title(id);
      return result
        ? [{ image: result.image, title, detail: `${result.networkCalls} network calls, ${result.time}` }]
        : [];
    });
  }

  async #save(): Promise<void> {
    const query = this.#query;
    const sheet = await comparisonSheet(this.#columns);
    saveFile(toPng(sheet, query), pictureName("comparison", await pictureId(sheet)));
  }

  #absence(id: string): TemplateResult {
    const { studio } = this;
    if (!isFromElsewhere(id)) return html`<p class="error">This studio has no such method.</p>`;
    return html`<p>It is not stored in this browser.</p>${button("See its card", () => studio.update({ shelf: { card: id } }))}`;
  }

  #card(id: string): TemplateResult {
    const { models, state } = this.studio;
    const run = this.#runs.get(id);
    const replay = run?.replay ?? new Replay();
    const preview = replay.at(this.#player.step);
    const tiles = replay.tiles(preview, 0, state.comparison.showsOrder);
    const label = describe(consistent(models.declarations(id)?.conditions ?? [], state.settings.condition));
    return html`<article class="card">
      <h2>${models.title(id)}</h2>
      ${models.isAtHand(id) ? picture(preview?.images[0], label, tiles) : this.#absence(id)}
      ${run?.error ? html`<p class="error" role="alert">${run.error.message}</p>` : nothing}
      ${!run && models.isLarge(id) && models.isAtHand(id) ? html`<p class="hint">It draws when you press Compare.</p>` : nothing}
      <dl>
        <div><dt>Time</dt><dd>${run?.result?.time ?? "–"}</dd></div>
        <div><dt>Network calls</dt><dd>${run?.result?.networkCalls ?? "–"}</dd></div>
      </dl>
      <p class="hint summary">${models.bundled(id)?.summary}</p>
    </article>`;
  }

  #controls(): TemplateResult {
    const { studio } = this;
    const { settings, comparison } = studio.state;
    const all = this.#declared.flatMap(({ conditions }) => conditions);
    const conditions = all.filter((own, i) => all.findIndex(({ name }) => name === own.name) === i);
    const specs = Object.assign({}, ...this.#declared.map(({ options }) => options));
    const showOrder = (showsOrder: boolean): void => studio.update({ comparison: { ...comparison, showsOrder } });
    const offered = studio.models.entries("generator");
    const others = this.#methods
      .filter((id) => !offered.some((entry) => entry.id === id))
      .map((id) => ({ id, title: studio.models.title(id) }));
    return html`
      ${promptFields(specs, settings.options, (options) => this.#change({ options }))}
      ${button("Compare", () => this.submit(), { primary: true, home: true })}
      ${seedField(settings.seed, (seed) => this.#change({ seed }))}
      ${attributeControls(conditions, consistent(conditions, settings.condition), (condition) => this.#change({ condition }))}
      ${checkbox("Show fill order", comparison.showsOrder, showOrder)}
      ${modelPicker("Methods", [...offered, ...others], this.#methods, (methods) => this.#choose(methods))}
    `;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const player = this.#player;
    const replays = this.#methods.flatMap((id) => this.#runs.get(id)?.replay ?? []);
    const finished = { enabled: !this.activity.busy && this.#columns.length > 0 };
    const toggle = (): void => (player.playing ? player.seek(player.step) : player.play(stepsOf(replays)));
    return html`
      <div class="controls">${this.#controls()}</div>
      <div class="stage">
        <div class="compared" role="group" aria-label="Results" tabindex="0">
          ${this.#methods.length ? this.#methods.map((id) => this.#card(id)) : html`<p>Tick some methods to compare.</p>`}
        </div>
        ${this.activity.render()}
        <div class="actions toolbar">
          ${button(player.playing ? "Pause" : "Play together", toggle, finished)}
          ${button("Save", () => studio.attempt(this.#save()), finished)}
          ${button("Copy link", () => studio.attempt(copyLink(`${this.#query}#compare`), "Link copied."))}
        </div>
        ${scrubber(replays, player.step, !this.activity.busy, (step) => player.seek(step))}
      </div>
    `;
  }
}
