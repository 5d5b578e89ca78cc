import { html, nothing, type TemplateResult } from "lit";
import type { Choice, Condition, EditKind, GenerateOptions, Options, Preview } from "../../../index.ts";
import { conditionControls, select, title } from "../../parts/controls.ts";
import { withRemarks } from "../../parts/models.ts";
import { applicable, byProminence, optionControls } from "../../parts/options.ts";
import { displayScale, picture } from "../../parts/picture.ts";
import { toPng } from "../files/png.ts";
import { saveFile } from "../files/save.ts";
import { filePicker, Panel } from "../panel.ts";

interface State {
  image: ImageData;
  mask: ImageData;
}

const TOOLS: [EditKind, string][] = [
  ["mask", "repainting"],
  ["variation", "variations"],
  ["change", "changing attributes"],
];

const unmasked = (image: ImageData): State => ({ image, mask: new ImageData(image.width, image.height) });

export class EditView extends Panel {
  #opened?: Blob | ImageData;
  /** Every state so far, for undoing. The last is the present one. */
  #history: State[] = [];
  #preview?: Preview;
  #condition: Choice = {};
  /** What has been typed here, in place of Generate's prompts. */
  #prompts: Options = {};
  #brush = 8;
  #strength?: number;
  #variation = 50;
  #layout = 12;

  override willUpdate(): void {
    const { view, inputs, latest } = this.studio;
    const input = inputs.edit ?? this.#opened ?? latest;
    if (view !== "edit" || !input || input === this.#opened) return;
    this.#opened = input;
    // An empty mask repaints nothing, and so just frames the picture as the model sees it.
    this.#apply({ image: input, mask: new ImageData(1, 1) }, "Paint over what you want redrawn.", false);
  }

  #push(state: State): void {
    this.#history.push(state);
    this.refresh();
  }

  #apply(edit: GenerateOptions, done: string, keeps = true): void {
    const { engine, settings } = this.studio;
    const image = this.#history.at(-1)?.image;
    this.#preview = undefined;
    void this.activity.run(async (signal) => {
      // An edit that the chosen method lacks goes to the default one, which has them all but layout.
      const chosen = await this.studio.generator(settings.model, this.loading(signal));
      const own = "strength" in edit || chosen.edits.some((kind) => kind in edit);
      const model = own
        ? chosen
        : await this.studio.generator(engine.catalog.generators[0]?.id ?? "", this.loading(signal));
      const onPreview = (preview: Preview): void => {
        this.#preview = preview;
        this.refresh();
      };
      const result = await model.generate({
        ...(own ? { ...settings.options, ...applicable(model.options, this.#prompts) } : {}),
        image,
        ...edit,
        scale: displayScale(model),
        signal,
        onPreview,
        onProgress: this.activity.onStep,
      });
      this.#push(unmasked(result.images[0] as ImageData));
      if (keeps) await this.studio.keep(result.images, "Edited picture");
      return withRemarks(done, result);
    });
  }

  #surface(): TemplateResult {
    const state = this.#history.at(-1);
    if (!state || this.activity.busy) {
      const preview = this.activity.busy ? this.#preview : undefined;
      return picture(
        preview?.images[0] ?? state?.image,
        "The picture being edited",
        preview || !state ? this.tiles(preview, 0) : nothing,
      );
    }
    const onPaint = (mask: ImageData, startsStroke: boolean): void => {
      if (!startsStroke) this.#history.pop();
      this.#push({ image: state.image, mask });
    };
    return html`<smalti-mask-painter .image=${state.image} .mask=${state.mask} .radius=${this.#brush / 100} .onPaint=${onPaint}></smalti-mask-painter>`;
  }

  #slider(label: string, min: number, max: number, value: number, set: (value: number) => void): TemplateResult {
    const slide = ({ target }: Event): void => {
      set((target as HTMLInputElement).valueAsNumber);
      this.refresh();
    };
    return html`<label class="field"><span>${label}: ${value}%</span><input type="range" min=${min} max=${max} .value=${`${value}`} @input=${slide} /></label>`;
  }

  #layoutTool(length: number): TemplateResult {
    const layout = Math.round((length * this.#layout) / 100);
    return html`${this.#slider("First tokens to keep", 0, 100, this.#layout, (share) => {
      this.#layout = share;
    })}
      <button type="button" @click=${() => this.#apply({ layout, condition: this.#condition }, "Redrawn on its layout.")}>Keep the layout</button>
      <hr />`;
  }

  #standIn(): TemplateResult | typeof nothing {
    const { engine, model } = this.studio;
    const lacking = TOOLS.filter(([kind]) => model && !model.edits.includes(kind)).map(([, name]) => name);
    const standard = engine.catalog.generators[0];
    const chosen = engine.catalog.generators.find(({ id }) => id === model?.id);
    if (!chosen || lacking.length === 0) return nothing;
    return html`<p class="hint">${standard?.title} stands in for ${chosen.title} in ${new Intl.ListFormat("en").format(lacking)}.</p>`;
  }

  #promptFields(): unknown[] {
    const { model, settings } = this.studio;
    const [prominent] = byProminence(model?.options ?? {});
    return optionControls(prominent, { ...settings.options, ...this.#prompts }, (typed) => {
      this.#prompts = applicable(prominent, typed);
      this.refresh();
    });
  }

  #strengthTool(usual: number): TemplateResult {
    const share = this.#strength ?? Math.round(100 * usual);
    return html`<hr />
      ${this.#slider("Strength", 5, 100, share, (chosen) => {
        this.#strength = chosen;
      })}
      <button type="button" @click=${() => this.#apply({ strength: share / 100 }, "Redrawn.")}>Redraw the whole picture</button>`;
  }

  #variationTool(): TemplateResult {
    return html`<hr />
      ${this.#slider("Tokens to vary", 5, 100, this.#variation, (share) => {
        this.#variation = share;
      })}
      <button type="button" @click=${() => this.#apply({ variation: this.#variation / 100 }, "Varied.")}>Make a variation</button>`;
  }

  #changeTool(conditions: Condition[]): TemplateResult {
    const changes = conditions.flatMap(({ name, values }) =>
      values.map((value): [string, string] => [JSON.stringify({ [name]: value }), `${title(name)}: ${title(value)}`]),
    );
    return html`<hr />
      ${select("Change one attribute", "", [["", "Choose…"], ...changes], (change) => change && this.#apply({ change: JSON.parse(change) }, "Changed."))}`;
  }

  #tools(): TemplateResult {
    const { model } = this.studio;
    const state = this.#history.at(-1);
    const conditions = model?.conditions ?? [];
    const masked = state?.mask.data.includes(255) ?? false;
    // The default model knows the bundled ones' pictures and attributes, and so stands in for no other.
    const foreign = this.studio.opened.generators.some(({ id }) => id === this.studio.settings.model);
    const offers = (kind: EditKind): boolean => !foreign || !!model?.edits.includes(kind);
    const choose = (condition: Choice): void => {
      this.#condition = condition;
      this.refresh();
    };
    return html`<fieldset ?disabled=${!state || this.activity.busy}>
      <legend class="unseen">Tools</legend>
      ${model?.edits.includes("layout") ? this.#layoutTool(model.length) : nothing}${this.#standIn()}
      ${this.#promptFields()}
      <div class="actions">
        <button type="button" class="primary" ?disabled=${!masked} @click=${() => this.#apply({ mask: state?.mask, condition: this.#condition }, "Repainted.")}>Repaint</button>
        <button type="button" ?disabled=${!masked} @click=${() => state && this.#push(unmasked(state.image))}>Clear mask</button>
      </div>
      ${this.#slider("Brush size", 2, 25, this.#brush, (size) => {
        this.#brush = size;
      })}
      <details ?hidden=${conditions.length === 0}><summary>Attributes to draw with</summary>${conditionControls(conditions, this.#condition, choose)}</details>
      ${model?.strength ? this.#strengthTool(model.strength) : nothing}
      ${offers("variation") ? this.#variationTool() : nothing}${offers("change") ? this.#changeTool(conditions) : nothing}
    </fieldset>`;
  }

  override render(): TemplateResult {
    const image = this.#history.at(-1)?.image;
    const undo = (): void => {
      this.#history.pop();
      this.refresh();
    };
    return html`
      <div class="stage">
        <div class="pictures" data-count="1"><figure>
          ${this.#surface()}
          <figcaption class="actions">
            <button type="button" ?disabled=${this.#history.length < 2 || this.activity.busy} @click=${undo}>Undo</button>
            <button type="button" ?disabled=${!image} @click=${() => image && saveFile(toPng(image), "smalti-edit.png")}>Download PNG</button>
            ${filePicker("Open…", "image/*", (edit) => this.studio.update({ inputs: { ...this.studio.inputs, edit } }))}
          </figcaption>
        </figure></div>
        <p class="hint" id="painter-help">
          ${image ? "Drag to paint a mask. With a keyboard, arrows move the brush, and Space or Shift with an arrow paints." : "Generate a picture first, or open or drop one."}
        </p>
        ${this.activity.render()}
      </div>
      <div class="controls">${this.#tools()}</div>
    `;
  }
}
