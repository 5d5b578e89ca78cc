import { html, type TemplateResult } from "lit";

export interface Size {
  width: number;
  height: number;
}

/** Small pictures are enlarged to this, and no others to more than twice their size. */
const LEAST_PIXELS = 448;

/** Lays pictures of one size out in a grid, which takes as much of the stage as its shape allows. */
export function fitted(pictures: unknown[], { width, height }: Size = { width: 1, height: 1 }): TemplateResult {
  const columns = Math.ceil(Math.sqrt(pictures.length));
  const rows = Math.ceil(pictures.length / columns);
  const most = Math.max(LEAST_PIXELS, 2 * width);
  // As a property, since the site's policy forbids the attribute.
  const style = `--columns: ${columns}; --rows: ${rows}; --ratio: ${width / height}; --most: ${most}px`;
  return html`<div class="pictures"><div .style=${style}>${pictures}</div></div>`;
}
