/** The card of a GGUF file that came alone. It offers the places that the shelf's models have for one. */
import { html, type TemplateResult } from "lit";
import { idOf, recipeOf, shortName, withComponent } from "../../models/recipe.ts";
import { PUBLISHED } from "../../models/shelf.ts";
import type { Studio } from "../../studio.ts";
import { button } from "../../widgets/buttons.ts";
import { partName } from "./component-controls.ts";

export function ggufCard(studio: Studio, file: string): TemplateResult {
  const use = (name: string, part: string): void => {
    const recipe = recipeOf(studio.library.lastId(name));
    studio.update({ shelf: { card: idOf({ ...recipe, components: withComponent(recipe, part, file) }) } });
  };
  const places = Object.entries(PUBLISHED).flatMap(([name, { title, components = {} }]) =>
    Object.keys(components).map((part) => button(`As ${title}'s ${partName(part)}`, () => use(name, part))),
  );
  return html`<section class="card">
    <h3>${shortName(file)}</h3>
    <p>A GGUF file holds one network of a model, and cannot draw by itself. Use it here, or give it under "Files" on its model's card.</p>
    <div class="actions">${places}</div>
  </section>`;
}
