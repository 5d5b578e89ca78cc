import type { Choice, Condition } from "./types.ts";

/** The values of one attribute that go with what is chosen for the others. */
export function offeredValues(conditions: readonly Condition[], name: string, choice: Choice): string[] {
  const allowed = (trial: Choice, { name: limited, limits }: Condition): boolean => {
    if (!limits || (limited !== name && limits.attribute !== name)) return true;
    const value = trial[limited];
    const other = trial[limits.attribute];
    return !value || !other || !Object.hasOwn(limits.values, other) || !!limits.values[other]?.includes(value);
  };
  const values = conditions.find((condition) => condition.name === name)?.values ?? [];
  return values.filter((value) => conditions.every((condition) => allowed({ ...choice, [name]: value }, condition)));
}
