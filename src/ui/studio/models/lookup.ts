/** What a model's hosts say of it, before any of its weights move. */
import type { Engine, Inspection } from "../../../index.ts";
import type { Library, Remembered } from "./library.ts";
import type { Models } from "./models.ts";
import { baseOf, idOf, type Recipe } from "./recipe.ts";

export interface Offer {
  recipe: Recipe;
  inspection: Inspection;
  /** What to remember of it, if the user takes it. */
  record: Remembered;
}

interface Shop {
  engine: Engine;
  library: Library;
  models: Models;
}

const isStorable = (url: string): boolean => /^https?:/.test(url);

async function offerOf({ engine, library, models }: Shop, recipe: Recipe, signal: AbortSignal): Promise<Offer> {
  const { name, loras, previews } = recipe;
  const options = { ...(await models.weightOptions(recipe)), signal };
  const inspection = await engine.inspect(await library.sourceOf(name), options);
  const previewer = previews ? await engine.inspect(previews, { kind: "tokenizer", signal }) : undefined;
  const firstLora = inspection.urls.length - loras.length;
  const parts: [string, string[]][] = [
    [baseOf(recipe), inspection.urls.slice(0, firstLora)],
    ...loras.map((lora, i): [string, string[]] => [lora.name, inspection.urls.slice(firstLora + i, firstLora + i + 1)]),
  ];
  if (previews && previewer) parts.push([previews, previewer.urls]);
  const record: Remembered = {
    version: 1,
    id: idOf(recipe),
    kind: inspection.kind,
    published: inspection.published,
    license: inspection.license,
    bytes: inspection.bytes + (previewer?.bytes ?? 0),
    gpuBytes: inspection.gpuBytes + (previewer?.gpuBytes ?? 0),
    urls: Object.fromEntries(parts.map(([part, urls]) => [part, urls.filter(isStorable)])),
    copies: {},
  };
  return { recipe, inspection, record };
}

/** What is too large for this GPU may fit with fewer bits, and is then offered with those. */
export async function lookUp(shop: Shop, recipe: Recipe, signal: AbortSignal): Promise<Offer> {
  try {
    return await offerOf(shop, recipe, signal);
  } catch (error) {
    if ((error as { code?: string }).code !== "LIMIT_EXCEEDED" || recipe.quantize === "int4") throw error;
    return lookUp(shop, { ...recipe, quantize: recipe.quantize ? "int4" : "int8" }, signal);
  }
}
