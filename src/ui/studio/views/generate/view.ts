import { html, nothing, type TemplateResult } from "lit";
import type { Choice } from "../../../../index.ts";
import { consistent } from "../../../parts/controls.ts";
import { describe, picture, randomSeed } from "../../../parts/picture.ts";
import { type Settings, toQuery } from "../../files/settings.ts";
import { withRemarks } from "../../models/declarations.ts";
import { sameModel } from "../../models/recipe.ts";
import { seconds } from "../../panel.ts";
import type { Caption } from "../../storage/gallery.ts";
import { View } from "../../view.ts";
import { button } from "../../widgets/buttons.ts";
import { fitted } from "../../widgets/frame.ts";
import { Replay, scrubber } from "../../widgets/replay.ts";
import { fromImage, sharingButtons } from "../../widgets/sharing.ts";
import { COUNT, change, generateControls } from "./controls.ts";
import { sizeIn } from "./shapes.ts";

/** The pictures on show. */
interface Drawing {
  settings: Settings;
  replay: Replay;
  /** These two come when it has finished. */
  images?: ImageData[];
  ids?: string[];
}

function leftOut(asked: Choice, used: Choice): string {
  const names = Object.keys(asked).filter((name) => !Object.hasOwn(used, name));
  return names.length ? ` This model cannot draw the chosen ${new Intl.ListFormat("en").format(names)}.` : "";
}

export class GenerateView extends View {
  protected readonly name = "generate";
  #drawing?: Drawing;
  /** What the view last acted on. */
  #followed = "";
  /** The pictures that are being read from the gallery, for as long as they are wanted. */
  #recalling?: string[];
  #step?: number;
  #selected = 0;

  override willUpdate(): void {
    const { models, state } = this.studio;
    const { view, settings, pictures } = state;
    const atHand = models.isAtHand(settings.model);
    const asked = [toQuery(settings), pictures, atHand].join(" ");
    if (view !== "generate" || asked === this.#followed) return;
    this.#followed = asked;
    this.#recalling = undefined;
    if (this.#drawing && !sameModel(this.#drawing.settings.model, settings.model)) this.#clear();
    if (pictures && `${pictures}` !== `${this.#drawing?.ids}`) this.#recall(settings, pictures);
    else if (!atHand) this.activity.stop();
    else if (this.#isCurrent) return;
    else if (!models.isLarge(settings.model)) this.#draw();
    else if (!models.declarations(settings.model)) this.#prepare();
  }

  /** Whether the pictures on show are of the present settings. */
  get #isCurrent(): boolean {
    return this.#drawing !== undefined && toQuery(this.#drawing.settings) === toQuery(this.studio.state.settings);
  }

  /** Settings that have been drawn get a new seed. Any others keep theirs, which the user may have chosen. */
  protected submit(): void {
    const { studio } = this;
    const { model } = studio.state.settings;
    if (!studio.models.isAtHand(model)) {
      studio.update({ shelf: { card: model } });
      return;
    }
    const drawn = this.#isCurrent && (this.activity.busy || this.#drawing?.images);
    change(studio, drawn ? { seed: randomSeed() } : {});
    this.#draw();
  }

  /** Another model's pictures are in the gallery, and a step back. */
  #clear(): void {
    this.activity.stop();
    this.activity.status = "";
    this.activity.error = undefined;
    this.#drawing = undefined;
  }

  #show(drawing: Drawing): void {
    this.#drawing = drawing;
    this.#step = undefined;
    this.#selected = 0;
  }

  #draw(): void {
    const { studio } = this;
    const { settings } = studio.state;
    const drawing: Drawing = { settings, replay: new Replay() };
    this.#show(drawing);
    void this.activity.run(async (signal) => {
      const model = await studio.models.generator(settings.model, this.loading(signal));
      const condition = consistent(model.conditions, settings.condition);
      const started = performance.now();
      const request = {
        ...settings.options,
        seed: settings.seed,
        count: settings.count,
        condition,
        signal,
        onProgress: this.stepsOf(model),
      };
      const result = await drawing.replay.record(model, request, this.refresh);
      const status = `Drawn in ${seconds(started)} on this device.${leftOut(settings.condition, condition)}`;
      drawing.images = result.images;
      await this.#keep(drawing, result.images, signal);
      return withRemarks(status, result);
    });
  }

  async #keep(drawing: Drawing, images: ImageData[], signal: AbortSignal): Promise<void> {
    const { studio } = this;
    const { settings } = drawing;
    this.#passOn(drawing);
    void studio.prompts.add(`${settings.options.prompt ?? ""}`);
    drawing.ids = await studio.keep(images, this.#captionOf(settings));
    if (drawing.ids && !signal.aborted) studio.noteDrawn(settings, drawing.ids);
  }

  /** The selected picture is the next that Edit and Tokenize open, unless one of them is in use on another. */
  #passOn({ settings, images }: Drawing, recalled = false): void {
    const { view, editInput, tokenizeInput } = this.studio.state;
    const picture = images?.[this.#selected];
    if (!picture) return;
    const { model, options } = settings;
    const input = { picture, model, options, query: toQuery(settings), recalled };
    this.studio.update({
      editInput: view === "edit" ? (editInput ?? input) : input,
      tokenizeInput: view === "tokenize" ? (tokenizeInput ?? picture) : picture,
    });
  }

  /** An entry of the history shows what it drew, without drawing it again. */
  #recall(settings: Settings, ids: string[]): void {
    const { studio } = this;
    this.#recalling = ids;
    void this.activity.run(async (signal) => {
      const images = await Promise.all(ids.map((id) => studio.gallery.image(id))).catch(() => undefined);
      signal.throwIfAborted();
      if (ids !== this.#recalling) return "";
      if (!images) {
        this.#drawing = undefined;
        studio.update({ settings, pictures: undefined });
        return "That picture is no longer in the gallery. Generate draws it again.";
      }
      const drawing = { settings, replay: new Replay(), images, ids };
      this.#show(drawing);
      this.#passOn(drawing, true);
      if (studio.models.isAtHand(settings.model))
        await this.studio.models.declare(settings.model, this.loading(signal));
      return "Drawn earlier on this device.";
    });
  }

  /** A large model loads for the sake of its controls, and then waits. */
  #prepare(): void {
    const { settings } = this.studio.state;
    void this.activity.run(async (signal) => {
      await this.studio.models.declare(settings.model, this.loading(signal));
      return "";
    });
  }

  /** Without the attributes that the model lacks, which did not draw the picture. */
  #captionOf(settings: Settings): Caption {
    const conditions = this.studio.models.declarations(settings.model)?.conditions;
    const condition = conditions ? consistent(conditions, settings.condition) : settings.condition;
    return { label: describe(condition, settings.options.prompt), settings: toQuery({ ...settings, condition }) };
  }

  #figure(drawing: Drawing, i: number, count: number): TemplateResult {
    const { settings, replay, images } = drawing;
    const preview = replay.at(this.#step);
    const image = preview?.images[i] ?? images?.[i];
    const tiles = preview || !image ? replay.tiles(preview, i, this.studio.state.comparison.showsOrder) : nothing;
    const select = (): void => {
      this.#selected = i;
      this.#passOn(drawing);
      this.refresh();
    };
    const shown = picture(image, this.#captionOf(settings).label, tiles);
    if (count === 1) return shown;
    return html`<button type="button" class="choice" aria-pressed=${i === this.#selected} @click=${select}>${shown}</button>`;
  }

  #grid(drawing: Drawing): TemplateResult {
    const { model, count: asked, options } = drawing.settings;
    const images = drawing.images ?? drawing.replay.at()?.images;
    const count = images?.length ?? Math.min(Math.max(1, Math.floor(asked)), COUNT.max);
    const size = images?.[0] ?? sizeIn(this.studio.models.declarations(model), options);
    return fitted(
      Array.from({ length: count }, (_, i) => this.#figure(drawing, i, count)),
      size,
    );
  }

  #pictures(): TemplateResult {
    const { studio } = this;
    const { settings } = studio.state;
    if (this.#drawing) return this.#grid(this.#drawing);
    const title = studio.models.title(settings.model);
    if (studio.models.isAtHand(settings.model))
      return html`<div class="empty"><p>${title} draws when you press Generate.</p></div>`;
    return html`<div class="empty">
      <p>These settings need ${title}, which is not stored in this browser.</p>
      ${button("See its card", () => studio.update({ shelf: { card: settings.model } }))}
    </div>`;
  }

  #toolbar(): TemplateResult {
    const { studio } = this;
    const drawing = this.#drawing;
    const image = drawing?.images?.[this.#selected];
    const edit = (): void => {
      this.#passOn(drawing as Drawing);
      studio.update({ view: "edit" });
    };
    return html`<div class="actions toolbar">
      ${sharingButtons(studio, drawing && image && fromImage(image, this.#captionOf(drawing.settings)))}
      ${button("Edit", edit, { enabled: image !== undefined })}
    </div>`;
  }

  override render(): TemplateResult {
    const drawing = this.#drawing;
    const scrub = (step?: number): void => {
      this.#step = step;
      this.refresh();
    };
    const actions = {
      generate: () => this.submit(),
      redraw: () => this.#draw(),
      load: this.activity.busy ? undefined : () => this.#prepare(),
    };
    const outdated = drawing && !this.#isCurrent;
    return html`
      <div class="controls">${generateControls(this.studio, actions)}</div>
      <div class="stage">
        ${this.#pictures()}
        <p class="badge" ?hidden=${!outdated}>Of earlier settings</p>
        ${this.activity.render()}
        ${this.#toolbar()}
        ${scrubber(drawing ? [drawing.replay] : [], this.#step, !this.activity.busy, scrub)}
      </div>
    `;
  }
}
