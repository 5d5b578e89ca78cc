import { html, nothing, type TemplateResult } from "lit";
import type { Generator, GeneratorInfo, Preview } from "../../../../index.ts";
import { canvas, picture as framedPicture } from "../../../parts/picture.ts";
import { undecidedTiles } from "../../../parts/tiles.ts";
import { isWeightsFile } from "../../files/weights.ts";
import { carriedOver, withRemarks } from "../../models/declarations.ts";
import { Draft } from "../../storage/drafts.ts";
import { persistOnce } from "../../storage/persistence.ts";
import type { EditInput } from "../../studio.ts";
import { View } from "../../view.ts";
import { button, filePicker } from "../../widgets/buttons.ts";
import { fitted } from "../../widgets/frame.ts";
import { fromImage, sharingButtons } from "../../widgets/sharing.ts";
import { EditHistory, type EditState, emptyMask } from "./history.ts";
import { editInputOf } from "./input.ts";
import { asReference } from "./reference.ts";
import { canMake, type Edit, framing, optionsFor, STAND_IN_TOOLS, scaleFor, standInFor } from "./requests.ts";
import { FIRST_TOOLS, type Toolbox } from "./toolbox.ts";
import { applyUsual, editTools } from "./tools.ts";

const LABEL = "Edited picture";

const invitation = ({ references }: GeneratorInfo): string =>
  references ? "Say what to change." : "Paint over what you want redrawn.";

/** -1 for Undo, 1 for Redo, and else 0. A field that is being typed in has its own. */
function historyKey({ key, ctrlKey, metaKey, shiftKey, target }: KeyboardEvent): number {
  const typing = (target as Element).matches?.("textarea, [type=text], [type=search], [type=number]");
  if (typing || !(ctrlKey || metaKey)) return 0;
  if (key.toLowerCase() === "z") return shiftKey ? 1 : -1;
  return key === "y" ? 1 : 0;
}

export class EditView extends View {
  protected readonly name = "edit";
  readonly #history = new EditHistory();
  #tools = FIRST_TOOLS;
  #preview?: Preview;
  #opened?: EditInput;
  /** The settings of the last picture that came from Generate. */
  #lastQuery?: string;
  #restored = false;
  /** The last model whose declarations were sent for. */
  #declared?: string;
  /** While before and after are shown: the share of the picture, in percent, that is from before. */
  #wipe?: number;
  readonly #draft = new Draft<{ state: EditState; lastQuery?: string }>();

  override connectedCallback(): void {
    super.connectedCallback();
    void this.#restore();
  }

  async #restore(): Promise<void> {
    const draft = await this.#draft.read();
    if (draft) this.#history.push(draft.state);
    this.#lastQuery = draft?.lastQuery;
    this.#restored = true;
    this.refresh();
  }

  override willUpdate(): void {
    const { models, state } = this.studio;
    const { view, editInput } = state;
    const { present } = this.#history;
    if (view !== "edit" || !this.#restored) return;
    const isSeen = editInput?.recalled && editInput.query === this.#lastQuery;
    if (editInput && editInput !== this.#opened && !isSeen) {
      this.#opened = editInput;
      this.#lastQuery = editInput.query ?? this.#lastQuery;
      this.#open(editInput);
    } else if (present && !models.declarations(present.model) && present.model !== this.#declared) {
      this.#declared = present.model;
      if (!this.activity.busy) this.#load(present);
    }
  }

  protected submit(): void {
    const toolbox = this.#toolbox();
    if (toolbox && !toolbox.busy) applyUsual(toolbox);
  }

  protected override onKey(event: KeyboardEvent): void {
    const steps = historyKey(event);
    if (!steps || this.activity.busy) return;
    event.preventDefault();
    this.#change((history) => history.move(steps));
  }

  #load({ model }: EditState): void {
    this.#run((signal) => this.#generator(model, signal).then(invitation));
  }

  #change(change: (history: EditHistory) => void): void {
    change(this.#history);
    this.#wipe = undefined;
    if (this.#history.present) this.#draft.write({ state: this.#history.present, lastQuery: this.#lastQuery });
    this.refresh();
  }

  #run(work: (signal: AbortSignal) => Promise<string>): void {
    this.#preview = undefined;
    void this.activity.run(work);
  }

  #generator(id: string, signal: AbortSignal): Promise<Generator> {
    return this.studio.models.generator(id, this.loading(signal));
  }

  /** The model itself, or its stand-in for an edit that it lacks. */
  async #makerOf(id: string, edit: Edit, signal: AbortSignal): Promise<Generator> {
    const own = await this.#generator(id, signal);
    const standIn = standInFor(this.studio.models, id);
    return canMake(own, edit) || !standIn ? own : this.#generator(standIn, signal);
  }

  /** A picture that no model at hand drew goes to the one that is in use, here or else in Generate. */
  #open({ picture, model: drawer, options }: EditInput): void {
    const { models, state } = this.studio;
    const { present } = this.#history;
    const candidates = [drawer, present?.model, state.settings.model, models.standard];
    const id = candidates.find((own) => own && models.isAtHand(own)) as string;
    if (id === drawer && picture === present?.image) return;
    this.#run(async (signal) => {
      const own = await this.#generator(id, signal);
      const isOwn = id === drawer && picture instanceof ImageData;
      const image = isOwn ? picture : await this.#framed(id, picture, signal);
      const kept = id === drawer && options ? options : carriedOver(own, options ?? present?.options ?? {});
      signal.throwIfAborted();
      this.#change((history) =>
        history.push({ image, mask: emptyMask(image), model: id, options: kept, source: picture }),
      );
      const absent = drawer && id !== drawer ? `${models.title(drawer)} drew this, but is not stored here. ` : "";
      const cropped = isOwn || own.options.width ? "" : `${models.title(id)} edits only a central square. `;
      return absent + cropped + invitation(own);
    });
  }

  async #framed(id: string, picture: Blob | ImageData, signal: AbortSignal): Promise<ImageData> {
    const maker = await this.#makerOf(id, { mask: picture }, signal);
    if (maker.references) return asReference(maker, picture);
    const { images } = await maker.generate({ ...framing(maker, picture), signal });
    return images[0] as ImageData;
  }

  #useModel(id: string): void {
    const { image, source = image, options } = this.#history.present as EditState;
    this.#run(async (signal) => {
      const model = await this.#generator(id, signal);
      const framed = await this.#framed(id, source, signal);
      signal.throwIfAborted();
      const state = { image: framed, mask: emptyMask(framed), model: id, options: carriedOver(model, options), source };
      this.#change((history) => history.push(state));
      return invitation(model);
    });
  }

  #apply(edit: Edit, done: string): void {
    const state = this.#history.present as EditState;
    persistOnce();
    this.#wipe = undefined;
    this.#run(async (signal) => {
      const maker = await this.#makerOf(state.model, edit, signal);
      const result = await maker.generate({
        ...(maker === this.studio.models.declarations(state.model) && optionsFor(maker, state, edit)),
        image: state.image,
        ...edit,
        scale: scaleFor(maker, state.image),
        signal,
        onPreview: (preview: Preview) => {
          this.#preview = preview;
          this.refresh();
        },
        onProgress: this.stepsOf(maker),
      });
      const image = result.images[0] as ImageData;
      const { model, options } = this.#history.present as EditState;
      this.#change((history) => history.push({ image, mask: emptyMask(image), before: state.image, model, options }));
      await this.studio.keep([image], { label: LABEL, model });
      return withRemarks(done, result);
    });
  }

  /** It is no activity of the view, which would end a running edit. */
  async #addReferences(model: GeneratorInfo, files: File[]): Promise<void> {
    for (const file of files) {
      const added = await asReference(model, file);
      const references = [...this.#tools.references, added];
      if (references.length >= (model.references ?? 0))
        throw new Error(`This model takes ${model.references} pictures in all. The rest were left out.`);
      this.#tools = { ...this.#tools, references };
      this.refresh();
    }
  }

  #toolbox(): Toolbox | undefined {
    const { models } = this.studio;
    const state = this.#history.present;
    const model = state && models.declarations(state.model);
    if (!state || !model) return undefined;
    return {
      model,
      hasStandIn: standInFor(models, state.model) !== undefined,
      options: state.options,
      tools: this.#tools,
      image: state.image,
      mask: state.mask.data.includes(255) ? state.mask : undefined,
      busy: this.activity.busy,
      setOptions: (options) => this.#change((history) => history.amend({ options })),
      setTools: (changes) => {
        this.#tools = { ...this.#tools, ...changes };
        this.refresh();
      },
      clearMask: () => this.#change((history) => history.push({ ...state, mask: emptyMask(state.image) })),
      addReferences: (files) => this.studio.attempt(this.#addReferences(model, files)),
      apply: (edit, done) => this.#apply(edit, done),
    };
  }

  #modelControls({ model: id }: EditState): TemplateResult {
    const { models } = this.studio;
    const ids = new Set([id, ...models.entries("generator").map((entry) => entry.id)]);
    const choices = [...ids].map((own): [string, string] => [own, models.title(own)]);
    const edits = models.declarations(id)?.edits;
    const standIn = standInFor(models, id);
    const lacking = Object.entries(STAND_IN_TOOLS).filter(([kind]) => edits && !edits.some((own) => own === kind));
    const names = new Intl.ListFormat("en").format(lacking.map(([, name]) => name));
    const help = standIn && names ? `${models.title(standIn)} stands in for ${models.title(id)} in ${names}.` : "";
    return html`<smalti-confirmed-select .label=${"Edited with"} .value=${id} .choices=${choices} .help=${help}
      .onConfirm=${(chosen: string) => this.#useModel(chosen)}></smalti-confirmed-select>`;
  }

  #beforeAndAfter(before: ImageData, wipe: number): TemplateResult {
    const slide = ({ target }: Event): void => {
      this.#wipe = (target as HTMLInputElement).valueAsNumber;
      this.refresh();
    };
    return html`<div class="wipe" .style=${`--wipe: ${wipe}%`}>
      ${canvas(before, "The picture before the edit")}
      <span class="badge">Before</span><span class="badge">After</span>
      <input type="range" aria-label="Share shown from before" .value=${`${wipe}`} @input=${slide} />
    </div>`;
  }

  #surface(state: EditState): TemplateResult {
    const { busy } = this.activity;
    const preview = busy ? this.#preview : undefined;
    const onPaint = (mask: ImageData, startsStroke: boolean): void =>
      this.#change((history) => (startsStroke ? history.push({ ...state, mask }) : history.amend({ mask })));
    const image = preview?.images[0] ?? state.image;
    const surface = this.studio.models.declarations(state.model)?.references
      ? framedPicture(image, "The picture being edited", nothing)
      : html`<smalti-mask-painter .image=${image} .mask=${state.mask}
          .radius=${this.#tools.brush / 100} .locked=${busy || this.#wipe !== undefined} .onPaint=${onPaint}></smalti-mask-painter>`;
    const layers = html`<div class="layers">
        ${surface}
        ${preview ? undecidedTiles(preview, 0) : nothing}
        ${state.before && this.#wipe !== undefined ? this.#beforeAndAfter(state.before, this.#wipe) : nothing}
      </div>`;
    return fitted([layers], state.image);
  }

  #toolbar(state?: EditState): TemplateResult {
    const idle = !this.activity.busy;
    const mover = (text: string, steps: number): TemplateResult =>
      button(text, () => this.#change((history) => history.move(steps)), {
        enabled: idle && this.#history.canMove(steps),
      });
    const compare = (): void => {
      this.#wipe = this.#wipe === undefined ? 50 : undefined;
      this.refresh();
    };
    const comparing = { enabled: idle && state?.before !== undefined, pressed: this.#wipe !== undefined };
    return html`<div class="actions toolbar">
      ${mover("Undo", -1)}${mover("Redo", 1)}${button("Before and after", compare, comparing)}
      ${sharingButtons(this.studio, state && fromImage(state.image, { label: LABEL }), false)}
    </div>`;
  }

  override render(): TemplateResult {
    const { studio } = this;
    const state = this.#history.present;
    const toolbox = this.#toolbox();
    const retry = state && !this.activity.busy ? button("Load the model", () => this.#load(state)) : nothing;
    const open = async (file: File): Promise<void> =>
      isWeightsFile(file) ? studio.offerFiles([file]) : studio.update({ editInput: await editInputOf(file) });
    return html`
      <div class="controls">
        ${filePicker("Open a picture…", "image/*", (file) => studio.attempt(open(file)))}
        ${state ? this.#modelControls(state) : nothing}
        ${toolbox ? editTools(toolbox) : retry}
      </div>
      <div class="stage">
        ${
          state
            ? this.#surface(state)
            : html`<div class="empty"><p>Generate a picture first, or open or drop one.</p></div>`
        }
        ${this.activity.render()}${this.#toolbar(state)}
      </div>
    `;
  }
}
