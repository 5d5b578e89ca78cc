/** Edit's one tool for a model that follows an instruction, which may refer to further pictures. */
import { html, nothing, type TemplateResult } from "lit";
import type { TextOption } from "../../../../index.ts";
import { canvas } from "../../../parts/picture.ts";
import { button, FIRST_CLICKS_ONLY, filesPicker } from "../../widgets/buttons.ts";
import { commitTyping, promptBox, promptFields } from "../../widgets/prompt.ts";
import type { Toolbox } from "./toolbox.ts";

const EXAMPLE = "Make it snow, and keep the rest as it is";

const isReady = ({ tools, busy }: Toolbox): boolean => !busy && tools.instruction.trim() !== "";

export function instruct(toolbox: Toolbox): void {
  const { image, tools, apply } = toolbox;
  if (isReady(toolbox)) apply({ prompt: tools.instruction, image: [image, ...tools.references] }, "Edited.");
}

/** They count from 2, after the one that is being edited. */
function furtherPictures({ model, tools, setTools, addReferences }: Toolbox): TemplateResult {
  const { references } = tools;
  const item = (image: ImageData, i: number): TemplateResult => {
    const remove = (): void => setTools({ references: references.toSpliced(i, 1) });
    return html`<li>
      ${canvas(image, `Picture ${i + 2}`)}<span>Picture ${i + 2}</span>
      ${button("Remove", remove, { label: `Remove picture ${i + 2}` })}
    </li>`;
  };
  const hasRoom = 1 + references.length < (model.references ?? 0);
  return html`<fieldset class="tool"><legend>Further pictures</legend>
    <p class="hint">The instruction can refer to them, as in "Add the hat from picture 2". Each takes more time and memory.</p>
    <ul class="references" ?hidden=${references.length === 0} @click=${FIRST_CLICKS_ONLY}>${references.map(item)}</ul>
    ${hasRoom ? filesPicker("Add pictures…", addReferences, "image/*") : nothing}
  </fieldset>`;
}

export function instructionTool(toolbox: Toolbox): TemplateResult {
  const { model, options, tools, setOptions, setTools } = toolbox;
  const { prompt, ...specs } = model.options;
  const spec = { ...(prompt as TextOption), label: "Instruction" };
  return html`
    <div @input=${commitTyping}>${promptBox(spec, tools.instruction, (instruction) => setTools({ instruction }), EXAMPLE)}</div>
    ${button("Edit the picture", () => instruct(toolbox), { enabled: isReady(toolbox), primary: true, home: true })}
    ${promptFields(specs, options, setOptions)}
    ${furtherPictures(toolbox)}
  `;
}
