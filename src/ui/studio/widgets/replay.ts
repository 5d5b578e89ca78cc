/** A run's previews, kept so that its steps can be shown again. */
import { html, nothing, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import type { GenerateOptions, Generation, Generator, Preview } from "../../../index.ts";
import { displayScale } from "../../parts/picture.ts";
import { orderTiles, type Tiles, undecidedTiles } from "../../parts/tiles.ts";
import { fillsTokens } from "../models/declarations.ts";

/** About as many steps can be replayed. A long run's pictures would otherwise fill the memory. */
const REPLAYED_STEPS = 128;

export class Replay {
  readonly previews: Preview[] = [];
  /** Per picture and token, the step that drew it. Only of a finished run that fills tokens in. */
  order?: Uint32Array[];

  /** Draws at the scale that pages show, and calls `onPreview` once it has kept each. */
  async record(model: Generator, request: GenerateOptions, onPreview: () => void): Promise<Generation> {
    const keep = (preview: Preview): void => {
      this.add(preview);
      onPreview();
    };
    const result = await model.generate({ ...request, scale: displayScale(model), onPreview: keep });
    this.order = fillsTokens(model) ? result.order : undefined;
    return result;
  }

  /** The newest preview is always kept, in place of the one before if that lies too near its own forerunner. */
  add(preview: Preview): void {
    const [earlier, latest] = this.previews.slice(-2);
    if (earlier && latest && latest.step - earlier.step < preview.steps / REPLAYED_STEPS) this.previews.pop();
    this.previews.push(preview);
  }

  /** The last that had come by that step, or else the first. */
  at(step = Number.POSITIVE_INFINITY): Preview | undefined {
    return this.previews.findLast((preview) => preview.step <= step) ?? this.previews[0];
  }

  /** What lies over one picture of a preview. */
  tiles(preview: Preview | undefined, image: number, showsOrder: boolean): Tiles {
    const order = showsOrder && preview?.step === preview?.steps ? this.order?.[image] : undefined;
    return order && preview ? orderTiles(order, preview) : undecidedTiles(preview, image);
  }
}

/** The steps at which any of the runs has a preview, in order. */
export const stepsOf = (replays: Replay[]): number[] =>
  [...new Set(replays.flatMap(({ previews }) => previews.map(({ step }) => step)))].sort((a, b) => a - b);

/** Without a `step`, it is at the end. */
export function scrubber(
  replays: Replay[],
  step: number | undefined,
  enabled: boolean,
  onScrub: (step?: number) => void,
): TemplateResult {
  const steps = stepsOf(replays);
  const at = step === undefined ? steps.length - 1 : steps.indexOf(step);
  const last = Math.max(0, ...replays.map((replay) => replay.at()?.steps ?? 0));
  const text = last ? `Step ${steps[at]} of ${last}` : "";
  return html`<label class="scrubber"><span>Replay</span>
    <input type="range" min="0" max=${Math.max(0, steps.length - 1)} .value=${live(`${at}`)}
      aria-valuetext=${text || nothing} ?disabled=${!enabled || steps.length < 2}
      @input=${({ target }: Event) => onScrub(steps[(target as HTMLInputElement).valueAsNumber])} />
    <span aria-hidden="true">${text}</span>
  </label>`;
}
