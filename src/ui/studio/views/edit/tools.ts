/** Edit's tools, as far as the model or its stand-in has them. */
import { html, nothing, type TemplateResult } from "lit";
import type { Choice, Condition, EditKind } from "../../../../index.ts";
import { consistent, select, title } from "../../../parts/controls.ts";
import { attributeControls, searchableSelect } from "../../widgets/attributes.ts";
import { button } from "../../widgets/buttons.ts";
import { percentSlider } from "../../widgets/fields.ts";
import { promptFields } from "../../widgets/prompt.ts";
import { instruct, instructionTool } from "./instruction.ts";
import { STAND_IN_TOOLS } from "./requests.ts";
import type { Toolbox } from "./toolbox.ts";

const offers = ({ model, hasStandIn }: Toolbox, kind: EditKind): boolean =>
  model.edits.includes(kind) || (hasStandIn && kind in STAND_IN_TOOLS);

const conditionOf = ({ model, tools }: Toolbox): Choice => consistent(model.conditions, tools.condition);

const strengthOf = ({ model, tools }: Toolbox): number => tools.strength ?? Math.round(100 * (model.strength ?? 1));

const repaint = (toolbox: Toolbox): void =>
  toolbox.apply({ mask: toolbox.mask, condition: conditionOf(toolbox) }, "Repainted.");

const redraw = (toolbox: Toolbox): void => toolbox.apply({ strength: strengthOf(toolbox) / 100 }, "Redrawn.");

/** What Ctrl+Enter does. */
export function applyUsual(toolbox: Toolbox): void {
  if (toolbox.model.references) instruct(toolbox);
  else if (toolbox.mask) repaint(toolbox);
  else if (toolbox.model.strength) redraw(toolbox);
}

const tool = (heading: string, contents: TemplateResult): TemplateResult =>
  html`<fieldset class="tool"><legend>${heading}</legend>${contents}</fieldset>`;

function maskTool(toolbox: Toolbox): TemplateResult {
  const { model, tools, mask, busy, setTools } = toolbox;
  const enabled = mask !== undefined && !busy;
  return html`
    <p class="hint" id="painter-help">Drag over the picture to paint a mask. With a keyboard, arrows move the brush, and Space or Shift with an arrow paints.</p>
    ${percentSlider("Brush size", [2, 25], tools.brush, (brush) => setTools({ brush }))}
    <div class="actions">
      ${button("Repaint", () => repaint(toolbox), { enabled, primary: true, home: true })}
      ${button("Clear mask", toolbox.clearMask, { enabled })}
    </div>
    <details ?hidden=${model.conditions.length === 0}>
      <summary>Attributes to draw with</summary>
      ${attributeControls(model.conditions, conditionOf(toolbox), (condition) => setTools({ condition }))}
    </details>`;
}

const strengthTool = (toolbox: Toolbox): TemplateResult => html`
  ${percentSlider("Strength", [5, 100], strengthOf(toolbox), (strength) => toolbox.setTools({ strength }))}
  ${button("Redraw the whole picture", () => redraw(toolbox), { enabled: !toolbox.busy })}`;

function variationTool({ tools, busy, setTools, apply }: Toolbox): TemplateResult {
  return html`${percentSlider("Share to vary", [5, 100], tools.variation, (variation) => setTools({ variation }))}
    ${button("Make a variation", () => apply({ variation: tools.variation / 100 }, "Varied."), { enabled: !busy })}`;
}

function layoutTool(toolbox: Toolbox): TemplateResult {
  const { model, tools, busy, setTools, apply } = toolbox;
  const edit = { layout: Math.round((model.length * tools.layout) / 100), condition: conditionOf(toolbox) };
  return html`${percentSlider("First tokens to keep", [0, 100], tools.layout, (layout) => setTools({ layout }))}
    ${button("Keep the layout", () => apply(edit, "Redrawn on its layout."), { enabled: !busy })}`;
}

const titled = (names: string[]): [string, string][] => names.map((name) => [name, title(name)]);

function changeTool({ model: { conditions }, tools, busy, setTools, apply }: Toolbox): TemplateResult {
  const { name, values } = conditions.find((own) => own.name === tools.attribute) ?? (conditions[0] as Condition);
  const value = values.includes(tools.value) ? tools.value : (values[0] as string);
  return html`<div class="fields">
      ${select("Attribute", name, titled(conditions.map((own) => own.name)), (attribute) => setTools({ attribute }))}
      ${searchableSelect("New value", value, titled(values), (chosen) => setTools({ value: chosen }))}
    </div>
    ${button("Change it", () => apply({ change: { [name]: value } }, "Changed."), { enabled: !busy })}`;
}

export function editTools(toolbox: Toolbox): TemplateResult {
  const { model } = toolbox;
  if (model.references) return instructionTool(toolbox);
  const changes = offers(toolbox, "change") && model.conditions.length > 0;
  return html`
    ${promptFields(model.options, toolbox.options, toolbox.setOptions)}
    ${offers(toolbox, "layout") ? tool("Redraw on the same layout", layoutTool(toolbox)) : nothing}
    ${offers(toolbox, "mask") ? tool("Repaint a part", maskTool(toolbox)) : nothing}
    ${model.strength ? tool("Image to image", strengthTool(toolbox)) : nothing}
    ${offers(toolbox, "variation") ? tool("Vary", variationTool(toolbox)) : nothing}
    ${changes ? tool("Change one attribute", changeTool(toolbox)) : nothing}
  `;
}
