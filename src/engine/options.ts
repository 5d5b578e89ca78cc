/** Checks a caller's options against their declarations. */
import { SmaltiError } from "../errors.ts";
import type { OptionSpec } from "../types.ts";

export type OptionValues<Specs> = Record<keyof Specs, number>;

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
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown === undefined) return;
  throw invalid(
    `There is no ${noun} ${show(unknown)}. ${known.length ? `Use one of: ${known.join(", ")}.` : "Leave it out."}`,
  );
}

export function checkNumber(
  name: string,
  value: unknown,
  spec: Pick<OptionSpec, "type" | "min" | "max" | "default">,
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
  throw invalid(`${name} cannot be ${show(value)}. Use one of: ${choices.join(", ")}.`);
}

export function checkNumbers(
  given: Record<string, unknown>,
  specs: Record<string, OptionSpec>,
): Record<string, number> {
  return Object.fromEntries(Object.entries(specs).map(([name, spec]) => [name, checkNumber(name, given[name], spec)]));
}
