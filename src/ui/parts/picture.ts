/** A picture on a canvas. */
import { html, nothing, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import { ref } from "lit/directives/ref.js";
import type { Choice, Generator, OptionValue } from "../../index.ts";
import type { Tiles } from "./tiles.ts";

function draw(canvas: Element | undefined, image: ImageData): void {
  if (!(canvas instanceof HTMLCanvasElement)) return;
  canvas.width = image.width;
  canvas.height = image.height;
  // This flag keeps the canvas off the GPU, where it would queue behind the model.
  canvas.getContext("2d", { willReadFrequently: true })?.putImageData(image, 0, 0);
}

/** Without a label it is decoration. */
export const canvas = (image: ImageData, label?: string): TemplateResult =>
  html`<canvas role=${label ? "img" : nothing} aria-label=${label ?? nothing} ${guard([image], () => ref((element) => draw(element, image)))}></canvas>`;

/** The frame is square until it has a picture. */
export const frameStyle = (image?: ImageData): string =>
  image ? `aspect-ratio: ${image.width} / ${image.height}` : "";

export const picture = (image: ImageData | undefined, label: string, tiles: Tiles): TemplateResult =>
  html`<div class="picture" part="picture" .style=${frameStyle(image)}>${image ? canvas(image, label) : nothing}${tiles}</div>`;

export const describe = (condition: Choice, prompt?: OptionValue): string =>
  ["Generated picture", prompt, ...Object.entries(condition).map(([name, value]) => `${name} ${value}`)]
    .filter(Boolean)
    .join(", ");

/** Pages show the 128 px decoder's pictures where there is one. */
export const displayScale = ({ scales }: Generator): number => (scales.includes(2) ? 2 : 1);

export const randomSeed = (): number => Math.floor(Math.random() * 1e6);
