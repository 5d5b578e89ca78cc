import { html, LitElement, nothing, type TemplateResult } from "lit";
import type { Choice, Generator, Preview } from "../../index.ts";
import { Activity } from "../parts/activity.ts";
import { conditionControls } from "../parts/controls.ts";
import { describe, displayScale, picture, randomSeed } from "../parts/picture.ts";
import { undecidedTiles } from "../parts/tiles.ts";
import { parseConditions } from "./conditions.ts";
import { type Inputs, inputsOf, NUMBER, numberOf, sameInputs, textOf } from "./inputs.ts";
import { type Lease, leaseEngine } from "./shared-engine.ts";
import { styles } from "./styles.ts";
import type { GeneratorEvents, GeneratorProperties } from "./types.ts";

export class SmaltiGenerator extends LitElement implements GeneratorProperties {
  static override styles = styles;
  static override properties = {
    model: {},
    conditions: { hasChanged: () => true }, // An object may have changed inside.
    prompt: {},
    seed: NUMBER,
    count: NUMBER,
    steps: NUMBER,
    weightsUrl: { attribute: "weights-url" },
    controls: { type: Boolean },
    worker: { attribute: false },
  };
  declare model?: string;
  declare prompt?: string;
  declare seed?: number;
  declare count?: number;
  declare steps?: number;
  declare weightsUrl?: string;
  declare controls: boolean;
  declare worker?: Worker;

  readonly #activity = new Activity(this);
  readonly #observer = new IntersectionObserver((entries) => {
    this.#visible = entries.at(-1)?.isIntersecting ?? false;
    this.#drawIfDue();
  });
  #visible = false;
  #stale = true;
  #inputs: Inputs = {};
  #lease?: Lease;
  #generator?: Generator;
  #condition: Choice = {};
  #shown?: Preview;
  /** The page's, or the visitor's choice in the menus since. */
  #conditions?: string | Choice;
  /** What the page last passed, and how that read at the time. */
  #passed?: { conditions?: string | Choice; text?: string };

  get conditions(): string | Choice | undefined {
    return this.#conditions;
  }

  /** A template passes a new but equal object whenever it renders, which must not undo the visitor's choice. */
  set conditions(conditions: string | Choice | undefined) {
    const before = this.#passed;
    const text = textOf(conditions);
    const repeated = conditions instanceof Object && before && conditions !== before.conditions && text === before.text;
    this.#passed = { conditions, text };
    if (!repeated) this.#conditions = conditions;
  }

  generate(): void {
    this.seed = randomSeed();
  }

  override connectedCallback(): void {
    super.connectedCallback();
    this.#observer.observe(this);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    this.#observer.disconnect();
    this.#visible = false;
    this.#stale ||= this.#activity.busy;
    this.#letGo();
  }

  override willUpdate(): void {
    // Frameworks pass a template's attributes as properties, in text.
    for (const name of ["seed", "count", "steps"] as const) this[name] = numberOf(this[name]);
    if (typeof this.controls === "string") this.controls = true;

    const before = this.#inputs;
    this.#inputs = inputsOf(this);
    if (!sameInputs(before, this.#inputs, ["model", "weightsUrl", "worker"])) this.#letGo();
    this.#stale ||= !sameInputs(before, this.#inputs);
    this.#drawIfDue();
  }

  override render(): TemplateResult {
    const { images = [undefined] } = this.#shown ?? {};
    const choose = (choice: Choice): void => {
      this.#conditions = choice;
      this.requestUpdate();
    };
    return html`
      <div class="pictures">${images.map((image, i) => picture(image, describe(this.#condition, this.#inputs.prompt), undecidedTiles(this.#shown, i)))}</div>
      ${this.controls && this.#generator ? conditionControls(this.#generator.conditions, this.#condition, choose) : nothing}
      <button type="button" part="button" @click=${this.generate}>New picture</button>
      ${this.#activity.render()}
    `;
  }

  #emit<Name extends keyof GeneratorEvents>(name: Name, detail: GeneratorEvents[Name]["detail"]): void {
    this.dispatchEvent(new CustomEvent(name, { detail }));
  }

  #letGo(): void {
    this.#activity.stop();
    this.#generator?.dispose().catch(() => {}); // It fails only if the engine has gone, and the memory with it.
    this.#lease?.release();
    this.#generator = undefined;
    this.#lease = undefined;
  }

  #drawIfDue(): void {
    if (!this.#visible || !this.#stale) return;
    this.#stale = false;
    void this.#activity
      .run((signal) => this.#draw(signal))
      .then((error) => {
        if (!error) return;
        this.#letGo(); // The next attempt starts afresh.
        this.#emit("error", error as GeneratorEvents["error"]["detail"]);
      });
  }

  async #draw(signal: AbortSignal): Promise<string> {
    const { model, conditions, weightsUrl, worker, ...options } = this.#inputs;
    this.#condition = parseConditions(conditions); // What cannot be read at all is refused before any download.
    this.#lease ??= leaseEngine(weightsUrl, worker);
    this.#generator ??= await (await this.#lease.engine).loadGenerator(model, {
      signal,
      onProgress: (progress) => {
        this.#activity.onDownload(progress);
        this.#emit("progress", { phase: "download", ...progress });
      },
    });
    this.#condition = parseConditions(conditions, this.#generator.conditions);
    const result = await this.#generator.generate({
      ...options,
      condition: this.#condition,
      scale: displayScale(this.#generator),
      signal,
      onProgress: (progress) => {
        this.#activity.onStep(progress);
        this.#emit("progress", { phase: "generate", ...progress });
      },
      onPreview: (preview) => {
        this.#shown = preview;
        this.requestUpdate();
      },
    });
    await this.updateComplete;
    this.#emit("result", result);
    return `Seed ${result.seed}`;
  }
}
