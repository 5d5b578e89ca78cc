/** Generate's controls, from what the chosen model declares. What to draw comes first, and then how. */
import { html, nothing, type TemplateResult } from "lit";
import type { GeneratorInfo, Options } from "../../../../index.ts";
import { consistent, numberField } from "../../../parts/controls.ts";
import type { Settings } from "../../files/settings.ts";
import { fillsTokens, promptsFor, startingOptions } from "../../models/declarations.ts";
import type { Studio } from "../../studio.ts";
import { attributeControls } from "../../widgets/attributes.ts";
import { button } from "../../widgets/buttons.ts";
import { checkbox, seedField } from "../../widgets/fields.ts";
import { applicable, byProminence, optionControls, presetPicker } from "../../widgets/options.ts";
import { promptBox } from "../../widgets/prompt.ts";
import { shapePicker } from "./shapes.ts";

export const COUNT = { label: "Pictures", help: "", type: "integer", min: 1, max: 16 } as const;

interface Actions {
  generate(): void;
  redraw(): void;
  /** For a model whose loading was stopped or failed. Only while nothing runs. */
  load?(): void;
}

/** Any change also drops the options that a link asked for and the model lacks, since no control could undo those. */
export function change(studio: Studio, changes: Partial<Settings>): void {
  const settings = { ...studio.state.settings, ...changes };
  const model = studio.models.declarations(settings.model);
  if (model) settings.options = applicable(model.options, settings.options);
  studio.update({ settings });
}

function modelButton(studio: Studio): TemplateResult {
  const { model: id } = studio.state.settings;
  return html`<button type="button" class="model" aria-haspopup="dialog" @click=${() => studio.update({ shelf: {} })}>
    <small>Model</small>
    <strong>${studio.models.title(id)}</strong>
    <span>Change</span>
    <small>${studio.models.bundled(id)?.summary}</small>
  </button>`;
}

function promptControls(studio: Studio, model: GeneratorInfo | undefined): TemplateResult | typeof nothing {
  const { model: id, options } = studio.state.settings;
  const spec = model?.options.prompt;
  const type = (prompt: string): void => change(studio, { options: { ...studio.state.settings.options, prompt } });
  if (spec?.type === "text") return promptBox(spec, `${options.prompt ?? ""}`, type);
  if (!model && !studio.models.bundled(id)) return nothing;
  return html`<button type="button" class="invitation" aria-haspopup="dialog" @click=${() => studio.update({ shelf: {} })}>
    <strong>Type a prompt…</strong> <small>Choose a model that reads one.</small>
  </button>`;
}

function recentPrompts({ prompts }: Studio, onPick: (prompt: string) => void): TemplateResult {
  return html`<details class="recent" ?hidden=${prompts.all.length === 0}>
    <summary>Recent prompts</summary>
    <ul>${prompts.all.map((prompt) => html`<li>${button(prompt, () => onPick(prompt))}</li>`)}</ul>
  </details>`;
}

function declaredControls(studio: Studio, model: GeneratorInfo, { redraw }: Actions): TemplateResult {
  const { settings, comparison } = studio.state;
  const { prompt, ...specs } = model.options;
  const [prominent, advanced] = byProminence(specs);
  const setOptions = (options: Options): void => change(studio, { options });
  // A preset says how to draw. It leaves what is drawn, and its shape.
  const { width, height } = settings.options;
  const kept = { ...promptsFor(model, settings.options), ...(width && { width }), ...(height && { height }) };
  const preset = Object.fromEntries(Object.entries(settings.options).filter(([name]) => !Object.hasOwn(kept, name)));
  const setPreset = (options: Options): void => setOptions({ ...options, ...kept });
  const reset = (): void => setPreset({ ...startingOptions(model), ...studio.models.latestWeights(settings.model) });
  const showOrder = (showsOrder: boolean): void => studio.update({ comparison: { ...comparison, showsOrder } });
  return html`
    ${shapePicker(model, settings.options, (size) => setOptions({ ...settings.options, ...size }))}
    ${prompt ? recentPrompts(studio, (text) => setOptions({ ...settings.options, prompt: text })) : nothing}
    ${optionControls(prominent, settings.options, setOptions)}
    ${attributeControls(model.conditions, consistent(model.conditions, settings.condition), (condition) => change(studio, { condition }))}
    <div class="fields">
      ${seedField(settings.seed, (seed) => change(studio, { seed }))}
      ${numberField("count", COUNT, settings.count, (count) => change(studio, { count }))}
    </div>
    ${presetPicker(model, preset, setPreset)}
    ${fillsTokens(model) ? checkbox("Show fill order", comparison.showsOrder, showOrder) : nothing}
    <details>
      <summary>Advanced options</summary>
      ${optionControls(advanced, settings.options, setOptions)}
      <div class="actions">
        ${button("Reset options", reset)}${button("Redraw this seed", redraw)}
      </div>
    </details>
  `;
}

export function generateControls(studio: Studio, actions: Actions): TemplateResult {
  const { model: id } = studio.state.settings;
  const model = studio.models.declarations(id);
  const retry = actions.load && studio.models.isAtHand(id) ? button("Load the model", actions.load) : nothing;
  return html`
    ${promptControls(studio, model)}
    <button type="button" class="primary" data-home aria-keyshortcuts="Control+Enter Meta+Enter" @click=${actions.generate}>
      Generate <kbd aria-hidden="true">Ctrl+Enter</kbd>
    </button>
    ${modelButton(studio)}
    ${model ? declaredControls(studio, model, actions) : retry}
  `;
}
