import { html, type TemplateResult } from "lit";

export interface Size {
  width: number;
  height: number;
}

/** Small pictures are enlarged to this, and no others to more than twice their size. */
const LEAST_PIXELS = 448;

/** Gives a picture of that size as much of its place as its shape allows. */
export function fitted(contents: unknown, { width, height }: Size = { width: 1, height: 1 }): TemplateResult {
  // As a property, since the site's policy forbids the attribute.
  const style = `--ratio: ${width / height}; --most: ${Math.max(LEAST_PIXELS, 2 * width)}px`;
  return html`<div class="fit" .style=${style}>${contents}</div>`;
}
