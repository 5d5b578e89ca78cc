/** The box that a prompt is typed in. */
import { html, nothing, type TemplateResult } from "lit";
import type { OptionSpec, Options, TextOption } from "../../../index.ts";
import { byProminence, optionControls } from "./options.ts";

export const isSubmit = ({ key, ctrlKey, metaKey }: KeyboardEvent): boolean => key === "Enter" && (ctrlKey || metaKey);

/** Reports what is typed in the focused field, as leaving it would. */
export function commitTyping({ target }: Event): void {
  if (target instanceof HTMLTextAreaElement || target instanceof HTMLInputElement)
    if (!/checkbox|file|range|search/.test(target.type)) target.dispatchEvent(new Event("change"));
}

export const promptBox = (
  { label, maxLength }: Pick<TextOption, "label" | "maxLength">,
  value: string,
  onChange: (value: string) => void,
  example = "A red fox in the snow, at dusk",
): TemplateResult => html`<label class="field prompt"><span>${label}</span>
  <textarea name="prompt" rows="3" maxlength=${maxLength} placeholder=${example}
    aria-keyshortcuts="Control+Enter Meta+Enter" .value=${value}
    @change=${({ target }: Event) => onChange((target as HTMLTextAreaElement).value)}></textarea>
</label>`;

/** The box, and a field for each other text that says what to draw. */
export function promptFields(
  specs: Record<string, OptionSpec>,
  options: Options,
  onChange: (options: Options) => void,
): TemplateResult {
  const [{ prompt, ...others }] = byProminence(specs);
  const type = (text: string): void => onChange({ ...options, prompt: text });
  return html`${prompt?.type === "text" ? promptBox(prompt, `${options.prompt ?? ""}`, type) : nothing}
    ${optionControls(others, options, onChange)}`;
}
