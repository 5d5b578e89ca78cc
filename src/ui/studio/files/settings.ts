/** The settings that redraw a picture, as a query string. Links and saved PNGs both carry it. */
import { type Choice, type Options, type OptionValue, SmaltiError } from "../../../index.ts";

const VERSION = "1";

export interface Settings {
  model: string;
  seed: number;
  count: number;
  condition: Choice;
  options: Options;
}

/** What Compare adds to the settings. */
export interface Comparison {
  /** Undefined until the user has chosen. */
  methods?: string[];
  /** By method, the weights of those that do not run their standard ones. */
  variants?: Record<string, string>;
  showsOrder: boolean;
}

function parseValue(text: string): OptionValue {
  if (/^".*"$/s.test(text)) return text.slice(1, -1);
  if (text === "true" || text === "false") return text === "true";
  return text.trim() && Number.isFinite(Number(text)) ? Number(text) : text;
}

/** Text that would be read as something else, such as the prompt "1984", goes in quotes. */
const spell = (value: OptionValue): string => (parseValue(`${value}`) === value ? `${value}` : `"${value}"`);

export function toQuery({ model, seed, count, condition, options }: Settings): string {
  const plain = Object.entries({ v: VERSION, model, seed: `${seed}`, count: `${count}` });
  return new URLSearchParams([
    ...plain,
    ...Object.entries(condition).map(([name, value]) => [`condition.${name}`, value]),
    ...Object.entries(options).map(([name, value]) => [`option.${name}`, spell(value)]),
  ]).toString();
}

/** The entries whose keys begin with the prefix and a dot, without those. */
const prefixed = (params: URLSearchParams, prefix: string): [string, string][] =>
  [...params]
    .filter(([key]) => key.startsWith(`${prefix}.`))
    .map(([key, value]) => [key.slice(prefix.length + 1), value]);

/** What the query leaves out comes from `defaults`. Options' types and ranges are the engine's to check. */
export function fromQuery(query: string, defaults: Settings): Settings {
  const params = new URLSearchParams(query);
  if ((params.get("v") ?? VERSION) !== VERSION)
    throw new SmaltiError("INVALID_OPTION", "These settings come from a newer Smalti. Reload the page to update it.");
  const number = (name: string, text: string): number => {
    const value = parseValue(text);
    if (typeof value === "number") return value;
    throw new SmaltiError(
      "INVALID_OPTION",
      `These settings give ${name} as "${text}", which is not a number. Check that the link is whole.`,
    );
  };
  return {
    model: params.get("model") ?? defaults.model,
    seed: number("seed", params.get("seed") ?? `${defaults.seed}`),
    count: number("count", params.get("count") ?? `${defaults.count}`),
    condition: Object.fromEntries(prefixed(params, "condition")),
    options: Object.fromEntries(prefixed(params, "option").map(([name, text]) => [name, parseValue(text)])),
  };
}

/** To follow the settings' own query. No method at all is one empty name. */
export function comparisonQuery({ methods, variants = {}, showsOrder }: Comparison): string {
  const names = methods?.length === 0 ? [""] : (methods ?? []);
  const params = new URLSearchParams(names.map((name) => ["method", name]));
  for (const [method, variant] of Object.entries(variants)) params.set(`variant.${method}`, variant);
  if (showsOrder) params.set("order", "true");
  return params.size ? `&${params}` : "";
}

export function comparisonIn(query: string): Comparison {
  const params = new URLSearchParams(query);
  const methods = params.has("method") ? [...new Set(params.getAll("method"))].filter(Boolean) : undefined;
  const variants = Object.fromEntries(prefixed(params, "variant"));
  return { methods, variants, showsOrder: params.get("order") === "true" };
}
