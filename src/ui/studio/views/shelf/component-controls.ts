/** Which files stand in for parts of a diffusers folder, and the way to give others. */
import { html, nothing, type TemplateResult } from "lit";
import { title } from "../../../parts/controls.ts";
import { hasUsualComponents, isRepository, type Recipe, shortName, withComponent } from "../../models/recipe.ts";
import { usualComponents } from "../../models/shelf.ts";
import type { Studio } from "../../studio.ts";
import { button, filePicker } from "../../widgets/buttons.ts";
import { addressForm } from "../../widgets/fields.ts";

const ADDRESS = { example: "https://…/model.gguf", verb: "Use" };

/** "text_encoder" to "text encoder". */
export const partName = (part: string): string => part.replaceAll("_", " ");

function fileName(source?: string): string {
  if (!source) return "the folder's own";
  return isRepository(source) ? source : (shortName(source).split("/").at(-1) as string);
}

export function componentControls(
  studio: Studio,
  recipe: Recipe,
  parts: string[],
  onChange: (changes: Partial<Recipe>) => void,
): TemplateResult | typeof nothing {
  if (parts.length === 0) return nothing;
  const { library } = studio;
  const sources = new Map(Object.entries(recipe.components ?? {}));
  const row = (part: string): TemplateResult => {
    const source = sources.get(part);
    const use = (name?: string): void => onChange({ components: withComponent(recipe, part, name) });
    const label = `A link to another ${partName(part)}`;
    return html`<details class="component">
      <summary>${title(partName(part))}: <span>${fileName(source)}</span></summary>
      ${source && fileName(source) !== shortName(source) ? html`<p class="hint">From ${shortName(source)}</p>` : nothing}
      ${addressForm({ ...ADDRESS, label }, (address) => use(library.giveAddress(address)))}
      <div class="actions">
        ${filePicker("Choose a file", "", (file) => studio.attempt(library.giveFiles([file]).then(use)))}
        ${button("Use the folder's own", () => use(), { enabled: source !== undefined })}
      </div>
    </details>`;
  };
  const usual = usualComponents(recipe.name);
  const restore = (): void => onChange({ components: usual });
  return html`<fieldset class="tool components"><legend>Files</legend>
    ${parts.map(row)}
    ${usual && !hasUsualComponents(recipe) ? button("Use the shelf's files", restore) : nothing}
  </fieldset>`;
}
