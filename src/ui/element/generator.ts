import { html, LitElement, nothing, type PropertyValues, type TemplateResult } from "lit";
import type { Choice, Generator, Preview } from "../../index.ts";
import { Activity } from "../parts/activity.ts";
import { conditionControls } from "../parts/controls.ts";
import { describe, displayScale, picture, randomSeed } from "../parts/picture.ts";
import { undecidedTiles } from "../parts/tiles.ts";
import { parseConditions } from "./conditions.ts";
import { type Lease, leaseEngine } from "./shared-engine.ts";
import { styles } from "./styles.ts";
import type { GeneratorEvents, GeneratorProperties } from "./types.ts";

const INPUTS = ["model", "conditions", "prompt", "seed", "count", "steps", "weightsUrl"] as const;

export class SmaltiGenerator extends LitElement implements GeneratorProperties {
  static override styles = styles;
  static override properties = {
    model: {},
    conditions: {},
    prompt: {},
    seed: { type: Number },
    count: { type: Number },
    steps: { type: Number },
    weightsUrl: { attribute: "weights-url" },
    controls: { type: Boolean },
  };
  declare model?: string;
  declare conditions?: string | Choice;
  declare prompt?: string;
  declare seed?: number;
  declare count?: number;
  declare steps?: number;
  declare weightsUrl?: string;
  declare controls: boolean;

  readonly #activity = new Activity(this);
  readonly #observer = new IntersectionObserver((entries) => {
    this.#visible = entries.at(-1)?.isIntersecting ?? false;
    this.#drawIfDue();
  });
  #visible = false;
  #stale = true;
  #lease?: Lease;
  #generator?: Generator;
  #condition: Choice = {};
  #shown?: Preview;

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

  override willUpdate(changed: PropertyValues): void {
    if (changed.has("model") || changed.has("weightsUrl")) this.#letGo();
    this.#stale ||= INPUTS.some((name) => changed.has(name));
    this.#drawIfDue();
  }

  override render(): TemplateResult {
    const { images = [undefined] } = this.#shown ?? {};
    const choose = (choice: Choice): void => {
      this.conditions = choice;
    };
    return html`
      <div class="pictures">${images.map((image, i) => picture(image, describe(this.#condition, this.prompt), undecidedTiles(this.#shown, i)))}</div>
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
    this.#condition = parseConditions(this.conditions);
    this.#lease ??= leaseEngine(this.weightsUrl ?? undefined);
    this.#generator ??= await (await this.#lease.engine).loadGenerator(this.model ?? undefined, {
      signal,
      onProgress: (progress) => {
        this.#activity.onDownload(progress);
        this.#emit("progress", { phase: "download", ...progress });
      },
    });
    const result = await this.#generator.generate({
      condition: this.#condition,
      // A removed attribute leaves null behind.
      prompt: this.prompt ?? undefined,
      seed: this.seed ?? undefined,
      count: this.count ?? undefined,
      steps: this.steps ?? undefined,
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
