/** Controls built from what a model declares, so that a new method needs no code here. */
import { html, nothing, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import { type Choice, type Condition, type NumberOption, offeredValues, type TextOption } from "../../index.ts";

/** "bigSmile" to "Big smile". */
export const title = (name: string): string =>
  name
    .replace(/(?<=[a-z])[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)
    .replace(/^./, (letter) => letter.toUpperCase());

export function select(
  label: string,
  value: string,
  choices: [value: string, text: string][],
  onChange: (value: string) => void,
  { name = label.toLowerCase(), help = "" } = {},
): TemplateResult {
  return html`<label class="field"><span>${label}</span>
    <select name=${name} ?disabled=${choices.length < 2} @change=${(event: Event) => onChange((event.target as HTMLSelectElement).value)}>
      ${choices.map(([choice, text]) => html`<option value=${choice} .selected=${live(choice === value)}>${text}</option>`)}
    </select>
    ${help ? html`<small>${help}</small>` : nothing}
  </label>`;
}

/** Reports only values within the declaration. The browser explains any other. */
export function numberField(
  name: string,
  spec: Omit<NumberOption, "default">,
  value: number,
  onChange: (value: number) => void,
): TemplateResult {
  const report = ({ target }: Event): void => {
    const input = target as HTMLInputElement;
    if (input.reportValidity()) onChange(input.valueAsNumber);
  };
  return html`<label class="field"><span>${spec.label}</span>
    <input type="number" required name=${name} min=${spec.min} max=${spec.max} step=${spec.type === "integer" ? 1 : "any"} .value=${String(value)} @change=${report} />
    ${spec.help ? html`<small>${spec.help}</small>` : nothing}
  </label>`;
}

export function textField(
  name: string,
  { label, help, maxLength }: Pick<TextOption, "label" | "help" | "maxLength">,
  value: string,
  onChange: (value: string) => void,
): TemplateResult {
  return html`<label class="field"><span>${label}</span>
    <input type="text" name=${name} maxlength=${maxLength} .value=${value} @change=${({ target }: Event) => onChange((target as HTMLInputElement).value)} />
    <small>${help}</small>
  </label>`;
}

export function slider(
  name: string,
  spec: NumberOption,
  value: number,
  onChange: (value: number) => void,
): TemplateResult {
  const report = ({ target }: Event): void => onChange((target as HTMLInputElement).valueAsNumber);
  return html`<label class="field"><span>${spec.label}: ${value}</span>
    <input type="range" name=${name} min=${spec.min} max=${spec.max} step=${spec.type === "integer" ? 1 : "any"} .value=${String(value)} @input=${report} />
    <small>${spec.help}</small>
  </label>`;
}

/** Goes through the attributes in order, and opens each one that the model lacks or that earlier ones rule out. */
export function consistent(conditions: readonly Condition[], wanted: Choice): Choice {
  const choice: Choice = {};
  for (const { name } of conditions) {
    const value = wanted[name];
    if (value && offeredValues(conditions, name, choice).includes(value)) choice[name] = value;
  }
  return choice;
}

export function conditionControls(
  conditions: readonly Condition[],
  choice: Choice,
  onChange: (choice: Choice) => void,
  control = select,
): TemplateResult {
  return html`<div class="fields">${conditions.map(({ name }, i) => {
    const values = offeredValues(conditions, name, consistent(conditions.slice(0, i), choice));
    const choices = values.map((value): [string, string] => [value, title(value)]);
    const open: [string, string] = ["", values.length ? "Any" : "Not offered"];
    return control(title(name), choice[name] ?? "", [open, ...choices], (value) =>
      onChange(consistent(conditions, { ...choice, [name]: value })),
    );
  })}</div>`;
}
