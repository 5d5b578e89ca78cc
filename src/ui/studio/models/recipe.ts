/**
 * A model from elsewhere, and how it is loaded. All of that is in its id, so whatever names a model, such as a link or
 * a saved picture, names exactly the one that drew. docs/formats.md defines the id.
 */
import type { Precision, Quantization } from "../../../index.ts";
import { usualComponents } from "./shelf.ts";

export interface LoraChoice {
  name: string;
  weight: number;
}

/** A name is a repository, an address without its query or, if it has no slash, a folder or file on the device. */
export interface Recipe {
  name: string;
  quantize?: Quantization;
  precision?: Precision;
  /** The darkest value of `pixelRange`. */
  darkest?: 0 | -1;
  previews?: string;
  /** For a lone file: the settings that the user has overruled. */
  config?: Record<string, string | number>;
  /** For a diffusers folder: the names of what replaces its own parts, by those parts' names in model_index.json. */
  components?: Record<string, string>;
  loras: LoraChoice[];
}

const PREFIX = "other:";
const SETTING = "config.";
const COMPONENT = "component.";
const SAMPLED_FILES = 4;
const SAMPLED_BYTES = 2 ** 16;

export const isFromElsewhere = (id: string): boolean => id.startsWith(PREFIX);

/** What a name alone asks for. Unlike an id without components, that is never more than the shelf offers. */
export const usualId = (name: string): string => idOf({ name, components: usualComponents(name), loras: [] });

/** A link that someone wrote may give a repository or an address bare. */
export const asModelId = (text: string): string =>
  isFromElsewhere(text) || !text.includes("/") ? text : usualId(nameOfAddress(text));

export const isLocal = (name: string): boolean => !name.includes("/");

export const isRepository = (name: string): boolean => /^\w[\w.-]*\/\w[\w.-]*$/.test(name);

/** It goes into links and saved pictures, so it lacks the address's query, which may be a signature. */
export const nameOfAddress = (address: string): string => address.replace(/[?#].*/s, "");

/**
 * The folder's name or the largest file's, and a fingerprint, since most weights have one of a few names. Headers are
 * alike too, so it is of the files' sizes and ends.
 */
export async function nameOfFiles(files: File[]): Promise<string> {
  const largestFirst = files.toSorted((a, b) => b.size - a.size || a.name.localeCompare(b.name, "en"));
  const [largest] = largestFirst;
  const name = largest?.webkitRelativePath.split("/")[0] || largest?.name || "Chosen folder";
  const samples = largestFirst.slice(0, SAMPLED_FILES).flatMap((file) => [`${file.size}`, file.slice(-SAMPLED_BYTES)]);
  const digest = new DataView(await crypto.subtle.digest("SHA-256", await new Blob(samples).arrayBuffer()));
  return `${name.replace(/[?#]/g, "_")}~${digest.getUint32(0).toString(16).padStart(8, "0")}`;
}

/** For people: without a fingerprint, a scheme or a manifest's name. */
export const shortName = (name: string): string =>
  name.replace(/^\w+:\/\/|\/(manifest\.json|model_index\.json)?$|~[0-9a-f]{8}$/g, "");

export const isGguf = (name: string): boolean => /\.gguf$/i.test(shortName(name));

/** Each LoRA, and what draws the previews. */
export const additionsOf = ({ loras, previews }: Recipe): string[] => [
  ...loras.map((lora) => lora.name),
  ...(previews ? [previews] : []),
];

/** The model, its components from elsewhere, and its additions. */
export const partsOf = (recipe: Recipe): string[] => [
  recipe.name,
  ...Object.values(recipe.components ?? {}),
  ...additionsOf(recipe),
];

/** The model's name with its components, as its id spells them. Each such base is a download of its own. */
export const baseOf = ({ name, components }: Recipe): string =>
  idOf({ name, components, loras: [] }).slice(PREFIX.length);

/** The names in a base. Any other name is its own only one. */
export const namesIn = (base: string): string[] => partsOf(recipeOf(PREFIX + base));

/** Without a source, the folder's own part is used. */
export function withComponent({ components }: Recipe, part: string, source?: string): Recipe["components"] {
  const entries = Object.entries(components ?? {}).filter(([own]) => own !== part);
  if (source) entries.push([part, source]);
  return entries.length ? Object.fromEntries(entries) : undefined;
}

export function idOf({ name, loras, config = {}, components = {}, ...choices }: Recipe): string {
  const params = new URLSearchParams();
  for (const key of ["quantize", "precision", "darkest", "previews"] as const)
    if (choices[key] !== undefined) params.set(key, `${choices[key]}`);
  for (const key of Object.keys(config).sort()) params.set(SETTING + key, `${config[key]}`);
  for (const key of Object.keys(components).sort()) params.set(COMPONENT + key, `${components[key]}`);
  for (const lora of loras) params.append("lora", `${lora.weight}:${lora.name}`);
  return `${PREFIX}${name}${params.size ? `?${params}` : ""}`;
}

function loraOf(text: string): LoraChoice {
  const [weight = "", ...name] = text.split(":");
  return { name: nameOfAddress(name.join(":")), weight: Number(weight) };
}

function configOf(params: URLSearchParams): Recipe["config"] {
  const settings = [...params]
    .filter(([key]) => key.startsWith(SETTING))
    .map(([key, text]) => [key.slice(SETTING.length), Number.isNaN(Number(text)) ? text : Number(text)]);
  return settings.length ? Object.fromEntries(settings) : undefined;
}

function componentsOf(params: URLSearchParams): Recipe["components"] {
  const components = [...params]
    .filter(([key, text]) => key.startsWith(COMPONENT) && nameOfAddress(text))
    .map(([key, text]) => [key.slice(COMPONENT.length), nameOfAddress(text)]);
  return components.length ? Object.fromEntries(components) : undefined;
}

/** An id may come from a link. What it says of weights and precision is the engine's to check. */
export function recipeOf(id: string): Recipe {
  const name = nameOfAddress(id.slice(PREFIX.length));
  const params = new URLSearchParams(id.slice(PREFIX.length + name.length));
  const previews = params.get("previews");
  return {
    name,
    quantize: (params.get("quantize") ?? undefined) as Recipe["quantize"],
    precision: (params.get("precision") ?? undefined) as Recipe["precision"],
    darkest: params.has("darkest") ? (Number(params.get("darkest")) as Recipe["darkest"]) : undefined,
    previews: previews ? nameOfAddress(previews) : undefined,
    config: configOf(params),
    components: componentsOf(params),
    loras: params.getAll("lora").map(loraOf),
  };
}

/** Whether it has the components that the shelf gives that model, and no others. */
export const hasUsualComponents = (recipe: Recipe): boolean => PREFIX + baseOf(recipe) === usualId(recipe.name);

/** Whether two ids load the same model, though perhaps in other ways. */
export const sameModel = (a: string, b: string): boolean =>
  a === b || (isFromElsewhere(a) && isFromElsewhere(b) && recipeOf(a).name === recipeOf(b).name);

/** Whether a model is the one that settings ask for. Those of release 0.1.0 name a folder without its fingerprint. */
export const answers = (id: string, asked: string): boolean => sameModel(id, asked) || id.startsWith(`${asked}~`);
