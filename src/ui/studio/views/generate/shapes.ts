/** The shapes of picture on offer. Each has about the area that the model was trained at. */
import { html, nothing, type TemplateResult } from "lit";
import type { GeneratorInfo, Options } from "../../../../index.ts";
import type { Size } from "../../widgets/frame.ts";

const RATIOS = { Square: 1, Portrait: 2 / 3, Landscape: 3 / 2, Wide: 16 / 9 };
/** Stable Diffusion draws best at multiples of this. */
const ROUNDEST = 64;

const isSameSize = (a: Size, b?: Size): boolean => a.width === b?.width && a.height === b.height;

/** None for a model of one size. */
export function shapesOf({ options: { width, height } }: Pick<GeneratorInfo, "options">): [name: string, Size][] {
  if (width?.type !== "integer" || height?.type !== "integer") return [];
  const side = Math.sqrt(width.default * height.default);
  const multiple = side >= 8 * ROUNDEST && ROUNDEST % width.min === 0 ? ROUNDEST : width.min;
  const rounded = (length: number): number =>
    Math.min(width.max, multiple * Math.max(1, Math.round(length / multiple)));
  const shapes = Object.entries(RATIOS).map(([name, ratio]): [string, Size] => [
    name,
    { width: rounded(side * Math.sqrt(ratio)), height: rounded(side / Math.sqrt(ratio)) },
  ]);
  // A tiny picture cannot tell every shape apart.
  return shapes.filter(([, size], i) => shapes.findIndex(([, other]) => isSameSize(size, other)) === i);
}

/** What those options would draw, if the model takes a size. */
export function sizeIn(model: GeneratorInfo | undefined, options: Options): Size | undefined {
  const width = Number(options.width ?? model?.options.width?.default);
  const height = Number(options.height ?? model?.options.height?.default);
  return width > 0 && height > 0 ? { width, height } : undefined;
}

export function shapePicker(
  model: GeneratorInfo,
  options: Options,
  onChange: (size: Size) => void,
): TemplateResult | typeof nothing {
  const shapes = shapesOf(model);
  if (shapes.length === 0) return nothing;
  const chosen = sizeIn(model, options);
  return html`<fieldset class="shapes"><legend>Shape</legend>${shapes.map(
    ([name, size]) => html`<button type="button" @click=${() => onChange(size)}
      aria-pressed=${isSameSize(size, chosen)}>
      <i .style=${`--ratio: ${size.width / size.height}`}></i>${name} <small>${size.width}×${size.height}</small>
    </button>`,
  )}</fieldset>`;
}
