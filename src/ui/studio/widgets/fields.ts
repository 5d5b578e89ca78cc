/** The studio's own form fields. Those that the element has too are in parts/controls.ts. */
import { html, type TemplateResult } from "lit";
import { live } from "lit/directives/live.js";
import { fileSize } from "../../parts/activity.ts";
import { numberField } from "../../parts/controls.ts";
import type { Listed } from "../models/models.ts";

const SEED = { label: "Seed", help: "", type: "integer", min: 0, max: 2 ** 32 - 1 } as const;

export const seedField = (seed: number, onChange: (seed: number) => void): TemplateResult =>
  numberField("seed", SEED, seed, onChange);

export const checkbox = (label: unknown, checked: boolean, onChange: (checked: boolean) => void): TemplateResult =>
  html`<label class="check">
    <input type="checkbox" .checked=${live(checked)} @change=${() => onChange(!checked)} /><span>${label}</span>
  </label>`;

export function percentSlider(
  label: string,
  [min, max]: [number, number],
  value: number,
  onChange: (value: number) => void,
): TemplateResult {
  const slide = ({ target }: Event): void => onChange((target as HTMLInputElement).valueAsNumber);
  return html`<label class="field"><span>${label}: ${value}%</span>
    <input type="range" min=${min} max=${max} .value=${`${value}`} @input=${slide} />
  </label>`;
}

/** One line of text, and a button that takes it. If `onSubmit` throws, the browser shows its message. */
export function addressForm(
  { label, example, verb, value = "" }: { label: string; example: string; verb: string; value?: string },
  onSubmit: (text: string) => void,
): TemplateResult {
  const submit = (event: Event): void => {
    const form = event.target as HTMLFormElement;
    const input = form.querySelector("input") as HTMLInputElement;
    event.preventDefault();
    try {
      onSubmit(input.value.trim());
      form.reset();
    } catch (error) {
      input.setCustomValidity((error as Error).message);
      input.reportValidity();
    }
  };
  const forgive = ({ target }: Event): void => (target as HTMLInputElement).setCustomValidity("");
  return html`<form class="address" @submit=${submit}>
    <label class="field"><span>${label}</span>
      <input type="text" name="address" required maxlength="2048" autocapitalize="off" spellcheck="false"
        placeholder=${example} .value=${value} @input=${forgive} />
    </label>
    <button>${verb}</button>
  </form>`;
}

/** Checkboxes, with sizes, since ticking one may start a download. What is ticked goes to the end. */
export function modelPicker(
  legend: string,
  all: Listed[],
  chosen: string[],
  onChange: (chosen: string[]) => void,
): TemplateResult {
  const box = ({ id, title, bytes, encoder }: Listed): TemplateResult =>
    checkbox(
      html`${title} <small>${bytes ? fileSize(bytes + (encoder?.bytes ?? 0)) : ""}</small>`,
      chosen.includes(id),
      (ticked) => onChange(ticked ? [...chosen, id] : chosen.filter((other) => other !== id)),
    );
  return html`<fieldset class="checks"><legend>${legend}</legend>${all.map(box)}</fieldset>`;
}
