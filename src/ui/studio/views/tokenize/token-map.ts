import { html, LitElement, nothing, type PropertyValues, type TemplateResult } from "lit";
import { guard } from "lit/directives/guard.js";
import type { Code } from "../../../../index.ts";
import { canvas } from "../../../parts/picture.ts";
import { ARROWS } from "../../widgets/arrows.ts";
import { tokenAt, tokenMap } from "./maps.ts";

/** More columns than this would be all grout. */
const MOST_GROUTED = 32;

const clamp = (value: number, count: number): number => Math.min(count - 1, Math.max(0, Math.floor(value)));

/** A code's tokens as coloured tiles. It tells what the one under the pointer or the arrow keys holds. */
export class TokenMap extends LitElement {
  static override properties = { code: {} };
  declare code: Code;
  #at?: { column: number; row: number };

  override createRenderRoot(): HTMLElement {
    return this;
  }

  override willUpdate(changed: PropertyValues): void {
    if (changed.has("code")) this.#at = undefined;
  }

  #moveTo(column: number, row: number): void {
    this.#at = { column: clamp(column, this.code.columns), row: clamp(row, this.code.rows) };
    this.requestUpdate();
  }

  #onPointer({ currentTarget, clientX, clientY }: PointerEvent): void {
    const { left, top, width, height } = (currentTarget as HTMLElement).getBoundingClientRect();
    this.#moveTo((this.code.columns * (clientX - left)) / width, (this.code.rows * (clientY - top)) / height);
  }

  #onFocus(): void {
    if (!this.#at) this.#moveTo(0, 0);
  }

  #onKey(event: KeyboardEvent): void {
    const [across, down] = ARROWS[event.key] ?? [];
    if (across === undefined || down === undefined) return;
    event.preventDefault();
    this.#moveTo((this.#at?.column ?? 0) + across, (this.#at?.row ?? 0) + down);
  }

  override render(): TemplateResult {
    const { code } = this;
    const { columns, rows, channels } = code;
    const at = this.#at;
    const legend = channels ? "A colour is a token's first three values." : "Tiles of one colour have the same id.";
    const reading = at && `Row ${at.row + 1}, column ${at.column + 1}: ${tokenAt(code, at.row * columns + at.column)}`;
    // As a property, since the site's policy forbids the attribute.
    const style = `--columns: ${columns}; --rows: ${rows}; --column: ${at?.column}; --row: ${at?.row}`;
    return html`<figure>
      <div class=${columns <= MOST_GROUTED ? "pane tiles" : "pane"} .style=${style}
        role="application" tabindex="0" aria-label="Tokens. Arrow keys move among them."
        @pointermove=${this.#onPointer} @pointerdown=${this.#onPointer} @focus=${this.#onFocus} @keydown=${this.#onKey}>
        ${guard([code], () => canvas(tokenMap(code)))}${at ? html`<span class="cursor"></span>` : nothing}
      </div>
      <figcaption>
        <strong>Tokens</strong><span>${legend}</span>
        <span class="reading" aria-live="polite">${reading ?? "Point at one to read it."}</span>
      </figcaption>
    </figure>`;
  }
}
