/** Controls for a model's attributes. A long list of values can be searched. */
import { html, LitElement, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import type { Choice, Condition } from "../../../index.ts";
import { conditionControls, select } from "../../parts/controls.ts";

const LONG_LIST = 24;
const ROWS = 6;

export class SearchList extends LitElement {
  static override properties = { label: {}, value: {}, choices: {} };
  declare label: string;
  declare value: string;
  declare choices: [value: string, text: string][];
  declare onChange: (value: string) => void;
  #query = "";

  override createRenderRoot(): HTMLElement {
    return this;
  }

  override render(): TemplateResult {
    const words = this.#query.toLowerCase().split(/\s+/);
    const found = this.choices.filter(([, text]) => words.every((word) => text.toLowerCase().includes(word)));
    const search = ({ target }: Event): void => {
      this.#query = (target as HTMLInputElement).value;
      this.requestUpdate();
    };
    const takeFirst = ({ key }: KeyboardEvent): void => {
      if (key === "Enter" && this.#query && found[0]) this.onChange(found[0][0]);
    };
    const chosen = this.choices.find(([value]) => value === this.value)?.[1];
    return html`<div class="field">
      <span>${this.label}: ${chosen}</span>
      <input type="search" aria-label="Search ${this.label}" placeholder="Search" @input=${search} @keydown=${takeFirst} />
      <select size=${ROWS} name=${this.label.toLowerCase()} aria-label=${this.label}
        @change=${({ target }: Event) => this.onChange((target as HTMLSelectElement).value)}>
        ${found.map(([value, text]) => html`<option value=${value} .selected=${live(value === this.value)}>${text}</option>`)}
      </select>
      <small aria-live="polite">${this.#query && `${found.length} found. Enter takes the first.`}</small>
    </div>`;
  }
}

export const searchableSelect: typeof select = (label, value, choices, onChange, options) =>
  choices.length > LONG_LIST
    ? html`<smalti-search-list .label=${label} .value=${value} .choices=${choices} .onChange=${onChange}></smalti-search-list>`
    : select(label, value, choices, onChange, options);

export const attributeControls = (
  conditions: readonly Condition[],
  choice: Choice,
  onChange: (choice: Choice) => void,
): TemplateResult => conditionControls(conditions, choice, onChange, searchableSelect);
