import { html, LitElement, type PropertyValues, type TemplateResult } from "lit";
import { select } from "../../parts/controls.ts";
import { button } from "./buttons.ts";

/** A list whose choice waits for a button, since an arrow key passes through every choice on its way. */
export class ConfirmedSelect extends LitElement {
  static override properties = { label: {}, value: {}, choices: {}, help: {} };
  declare label: string;
  declare value: string;
  declare choices: [value: string, text: string][];
  declare help: string;
  declare onConfirm: (value: string) => void;
  #chosen?: string;

  override createRenderRoot(): HTMLElement {
    return this;
  }

  override willUpdate(changed: PropertyValues): void {
    if (changed.has("value")) this.#chosen = undefined;
  }

  override render(): TemplateResult {
    const chosen = this.#chosen ?? this.value;
    const choose = (value: string): void => {
      this.#chosen = value;
      this.requestUpdate();
    };
    return html`<div class="address">
        ${select(this.label, chosen, this.choices, choose)}
        ${button("Switch", () => this.onConfirm(chosen), { enabled: chosen !== this.value })}
      </div>
      <small>${this.help}</small>`;
  }
}
