/** The shapes of picture on offer. Each has about the area that the model was trained at, or a chosen share of it. */
import { html, nothing, type TemplateResult } from "lit";
import type { GeneratorInfo, Options } from "../../../../index.ts";
import { select } from "../../../parts/controls.ts";
import type { Size } from "../../widgets/frame.ts";

const RATIOS = { Square: 1, Portrait: 2 / 3, Landscape: 3 / 2, Wide: 16 / 9 };
/** Stable Diffusion draws best at multiples of this. */
const ROUNDEST = 64;

/** Shares of its own side, for a model that draws at any size. */
const ZOOMS = [0.5, 0.75, 1];

type Sizes = Pick<GeneratorInfo, "options" | "references">;

const isSameSize = (a: Size, b?: Size): boolean => a.width === b?.width && a.height === b.height;

/** None for a model of one size. */
export function shapesOf({ options: { width, height } }: Sizes, zoom = 1): [name: string, Size][] {
  if (width?.type !== "integer" || height?.type !== "integer") return [];
  const side = zoom * Math.sqrt(width.default * height.default);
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
export function sizeIn(model: Sizes | undefined, options: Options): Size | undefined {
  const width = Number(options.width ?? model?.options.width?.default);
  const height = Number(options.height ?? model?.options.height?.default);
  return width > 0 && height > 0 ? { width, height } : undefined;
}

/** The nearest to those options. Only a model that takes its size from a picture has learnt others than its own. */
export function zoomIn(model: Sizes, options: Options): number {
  const chosen = sizeIn(model, options);
  const own = sizeIn(model, {});
  if (!(model.references && chosen && own)) return 1;
  const zoom = Math.sqrt((chosen.width * chosen.height) / (own.width * own.height));
  return ZOOMS.toSorted((a, b) => Math.abs(a - zoom) - Math.abs(b - zoom))[0] as number;
}

/** Another size keeps the shape. */
function sizePicker(model: GeneratorInfo, options: Options, onChange: (size: Size) => void): TemplateResult {
  const zoom = zoomIn(model, options);
  const chosen = sizeIn(model, options);
  const shape = shapesOf(model, zoom).find(([, size]) => isSameSize(size, chosen))?.[0] ?? "Square";
  const choose = (value: string): void => {
    const size = new Map(shapesOf(model, Number(value))).get(shape);
    if (size) onChange(size);
  };
  const choices = ZOOMS.map((own): [string, string] => [`${own}`, `${(own * model.size).toLocaleString("en")} px`]);
  return select("Size", `${zoom}`, choices, choose, { help: "A smaller picture is quicker, and needs less memory." });
}

export function shapePicker(
  model: GeneratorInfo,
  options: Options,
  onChange: (size: Size) => void,
): TemplateResult | typeof nothing {
  const shapes = shapesOf(model, zoomIn(model, options));
  if (shapes.length === 0) return nothing;
  const chosen = sizeIn(model, options);
  return html`<fieldset class="shapes"><legend>Shape</legend>${shapes.map(
    ([name, size]) => html`<button type="button" @click=${() => onChange(size)}
      aria-pressed=${isSameSize(size, chosen)}>
      <i .style=${`--ratio: ${size.width / size.height}`}></i>${name} <small>${size.width}×${size.height}</small>
    </button>`,
  )}</fieldset>
    ${model.references ? sizePicker(model, options, onChange) : nothing}`;
}
