/** What the element draws from, as pages and their frameworks really pass it. */
import type { GeneratorProperties } from "./types.ts";

type Properties = Omit<GeneratorProperties, "controls" | "generate">;
export type Inputs = Properties & { conditions?: string };

const NAMES = ["model", "conditions", "prompt", "seed", "count", "steps", "weightsUrl", "worker"] as const;

/** A template leaves an attribute empty, and a removed one leaves null behind. */
const isBlank = (value: unknown): boolean => (typeof value === "string" ? !value.trim() : (value ?? null) === null);

export const withoutBlanks = <Value>(entries: [string, Value][]): Record<string, Value> =>
  Object.fromEntries(entries.filter(([, value]) => !isBlank(value)));

/** Text that is no number stays, so that the engine's refusal can quote it. */
export function numberOf(value: unknown): number | undefined {
  if (isBlank(value)) return undefined;
  return (typeof value === "string" && !Number.isNaN(Number(value)) ? Number(value) : value) as number;
}

/** To unset a number, Vue sets it to 0 and removes its attribute. So there must be one to remove. */
export const NUMBER = { converter: numberOf, reflect: true };

/** An object becomes JSON, so that equal ones compare equal. */
export function textOf(conditions: Properties["conditions"]): string | undefined {
  if (isBlank(conditions)) return undefined;
  if (typeof conditions !== "object") return conditions;
  const chosen = withoutBlanks(Object.entries(conditions));
  const names = Object.keys(chosen).sort();
  return names.length ? JSON.stringify(chosen, names) : undefined;
}

export const inputsOf = (element: Properties): Inputs => ({
  ...withoutBlanks(NAMES.map((name) => [name, element[name]])),
  conditions: textOf(element.conditions),
});

export const sameInputs = (a: Inputs, b: Inputs, names: readonly (keyof Inputs)[] = NAMES): boolean =>
  names.every((name) => Object.is(a[name], b[name]));
