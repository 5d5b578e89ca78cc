/** A picture's tokens, drawn over it as tiles. */
import { html, nothing, svg, type TemplateResult } from "lit";
import type { Preview } from "../../index.ts";

export type Tiles = TemplateResult | typeof nothing;

const LINE_COLUMNS = 16;

/** A grid covers the picture. A line has no places in it, and runs along its foot. */
function layOut(count: number, columns: number) {
  const side = columns * columns === count ? columns : LINE_COLUMNS;
  const top = side - Math.ceil(count / side);
  return { viewBox: `0 0 ${side} ${side}`, at: (i: number) => ({ x: i % side, y: top + Math.floor(i / side) }) };
}

function unset(decided: Uint8Array, columns: number): Tiles {
  if (!decided.includes(0)) return nothing;
  const { viewBox, at } = layOut(decided.length, columns);
  const path = Array.from(decided, (done, i) => (done ? "" : `M${at(i).x} ${at(i).y}h1v1h-1z`)).join("");
  return html`<svg class="undecided" viewBox=${viewBox} aria-hidden="true">${svg`<path d=${path}/>`}</svg>`;
}

/** The tokens of one picture that are still to be drawn. Before the first preview, that is all of them. */
export const undecidedTiles = (preview: Preview | undefined, image: number): Tiles =>
  unset(preview?.decided[image] ?? new Uint8Array(64), preview?.columns ?? 8);

/** Each token's step, as a number and as a tint from light to dark. */
export function orderTiles(order: Uint32Array, { steps, columns }: Preview): Tiles {
  const { viewBox, at } = layOut(order.length, columns);
  const first = Math.min(...order);
  const tiles = Array.from(order, (step, i) => {
    const { x, y } = at(i);
    const lateness = (step - first) / (steps - first || 1);
    const tint = `oklch(${0.95 - 0.65 * lateness} 0.14 ${100 + 190 * lateness} / 0.72)`;
    return svg`<rect x=${x} y=${y} width="1" height="1" fill=${tint} />
      <text x=${x + 0.5} y=${y + 0.5} fill=${lateness < 0.55 ? "#000" : "#fff"}>${step}</text>`;
  });
  return html`<svg class="order" viewBox=${viewBox} role="img" aria-label="The step that drew each token, row by row: ${order.join(", ")}">${tiles}</svg>`;
}
