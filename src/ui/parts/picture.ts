/** A picture on a canvas. */
import { html, nothing, type TemplateResult } from "lit";
import { Directive, directive, type ElementPart } from "lit/directive.js";
import type { Choice, GeneratorInfo, OptionValue } from "../../index.ts";
import type { Tiles } from "./tiles.ts";

/** Draws on the canvas that it is set on, once for each image. */
class Draw extends Directive {
  #image?: ImageData;

  render(_image: ImageData): typeof nothing {
    return nothing;
  }

  override update({ element }: ElementPart, [image]: [ImageData]): typeof nothing {
    if (image === this.#image) return nothing;
    this.#image = image;
    const canvas = element as HTMLCanvasElement;
    canvas.width = image.width;
    canvas.height = image.height;
    // This flag keeps the canvas off the GPU, where it would queue behind the model.
    canvas.getContext("2d", { willReadFrequently: true })?.putImageData(image, 0, 0);
    return nothing;
  }
}

const draw = directive(Draw);

/** Without a label it is decoration. */
export const canvas = (image: ImageData, label?: string): TemplateResult =>
  html`<canvas role=${label ? "img" : nothing} aria-label=${label ?? nothing} ${draw(image)}></canvas>`;

/** The frame is square until it has a picture. */
export const frameStyle = (image?: ImageData): string =>
  image ? `aspect-ratio: ${image.width} / ${image.height}` : "";

export const picture = (image: ImageData | undefined, label: string, tiles: Tiles): TemplateResult =>
  html`<div class="picture" part="picture" .style=${frameStyle(image)}>${image ? canvas(image, label) : nothing}${tiles}</div>`;

export const describe = (condition: Choice, prompt?: OptionValue): string =>
  ["Generated picture", prompt, ...Object.entries(condition).map(([name, value]) => `${name} ${value}`)]
    .filter(Boolean)
    .join(", ");

/** Pages show a model's largest pictures. */
export const displayScale = ({ scales }: GeneratorInfo): number => Math.max(...scales);

export const randomSeed = (): number => Math.floor(Math.random() * 1e6);
