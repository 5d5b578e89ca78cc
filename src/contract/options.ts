/** Checks a caller's options against their declarations. */
import { SmaltiError } from "./errors.ts";
import { excludedBy } from "./option-rules.ts";
import type { NumberOption, OptionSpec, Options, OptionValue } from "./types.ts";

type ValueOf<Spec> = Spec extends { values: readonly (infer Value)[] }
  ? Value
  : Spec extends { type: "boolean" }
    ? boolean
    : Spec extends { type: "text" }
      ? string
      : number;

export type OptionValues<Specs> = { -readonly [Name in keyof Specs]: ValueOf<Specs[Name]> };

const MOST_LISTED = 40;

export const invalid = (message: string): SmaltiError => new SmaltiError("INVALID_OPTION", message);

export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 80));
  return typeof value === "object" && value !== null
    ? Array.isArray(value)
      ? "an array"
      : "an object"
    : String(value);
}

export function rejectUnknown(given: object, known: string[], noun = "option"): void {
  // An undefined value asks for nothing, so one object can serve models that have different options.
  const [unknown] = Object.entries(given).find(([name, value]) => value !== undefined && !known.includes(name)) ?? [];
  if (unknown === undefined) return;
  throw invalid(
    `There is no ${noun} ${show(unknown)}. ${known.length ? `Use one of: ${known.join(", ")}.` : "Leave it out."}`,
  );
}

export function checkNumber(
  name: string,
  value: unknown,
  spec: Pick<NumberOption, "type" | "min" | "max" | "default">,
): number {
  if (value === undefined) return spec.default;
  const { type, min, max } = spec;
  if (typeof value === "number" && value >= min && value <= max && (type === "number" || Number.isInteger(value)))
    return value;
  throw invalid(
    `${name} must be ${type === "integer" ? "an integer" : "a number"} from ${min} to ${max}, not ${show(value)}.`,
  );
}

export function checkChoice<T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  const more = choices.length > MOST_LISTED ? `, and ${choices.length - MOST_LISTED} more` : "";
  throw invalid(`${name} cannot be ${show(value)}. Use one of: ${choices.slice(0, MOST_LISTED).join(", ")}${more}.`);
}

function checkText(name: string, value: unknown, maxLength: number): string {
  if (typeof value !== "string") throw invalid(`${name} must be a string, not ${show(value)}.`);
  if (value.length <= maxLength) return value;
  throw invalid(`${name} has ${value.length} characters. Shorten it to at most ${maxLength}.`);
}

function checkValue(name: string, value: unknown, spec: OptionSpec): OptionValue {
  if (value === undefined) return spec.default;
  if (spec.type === "boolean") return checkChoice(name, value, [true, false]);
  if (spec.type === "text") return checkText(name, value, spec.maxLength);
  return spec.type === "choice" ? checkChoice(name, value, spec.values) : checkNumber(name, value, spec);
}

/** A value for every declared option. */
export function checkDeclared(given: Record<string, unknown>, specs: Record<string, OptionSpec>): Options {
  const declared = Object.entries(specs);
  const values = Object.fromEntries(declared.map(([name, spec]) => [name, checkValue(name, given[name], spec)]));
  for (const [name, spec] of declared) {
    const other = values[name] !== spec.default && excludedBy(specs, name, values);
    if (other)
      throw invalid(
        `${name} cannot be set while ${other} is ${show(values[other])}. Change ${other}, or leave ${name} out.`,
      );
  }
  return values;
}
