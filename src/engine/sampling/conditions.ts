/** Named attributes to rows of an embedding table. Each attribute has a row for "open", then one per value. */
import { offeredValues } from "../../contract/conditions.ts";
import { checkChoice, invalid, rejectUnknown, show } from "../../contract/options.ts";
import type { Choice, Condition } from "../../contract/types.ts";
import { PURPOSE } from "../../wgsl/random.ts";
import { uniform } from "./random.ts";

export const conditionRows = (conditions: Condition[]): number =>
  conditions.reduce((sum, { values }) => sum + 1 + values.length, 0);

/** Drops the attributes that are null or undefined, which stay open. */
export function checkCondition(conditions: Condition[], wanted: unknown, option = "condition"): Choice {
  if (typeof wanted !== "object" || wanted === null || Array.isArray(wanted)) {
    throw invalid(`${option} must be an object of attribute names and values, not ${show(wanted)}.`);
  }
  rejectUnknown(
    wanted,
    conditions.map(({ name }) => name),
    "attribute",
  );
  const choice: Choice = Object.fromEntries(
    Object.entries(wanted).filter(([, value]) => value !== undefined && value !== null),
  );
  for (const { name, values, limits } of conditions) {
    if (!Object.hasOwn(choice, name)) continue;
    const value = checkChoice(name, choice[name], values);
    const other = limits && { [limits.attribute]: choice[limits.attribute] as string };
    const offered = offeredValues(conditions, name, other ?? {});
    if (!limits || offered.includes(value)) continue;
    const cure = offered.length ? `Leave ${name} open, or use: ${offered.join(", ")}.` : `Leave ${name} open.`;
    throw invalid(`The ${limits.attribute} ${show(choice[limits.attribute])} has no ${name} ${show(value)}. ${cure}`);
  }
  return choice;
}

/**
 * Draws each open attribute by its share of the training data. Left to the network, the first few tokens would
 * each decide it for themselves, and could disagree.
 */
export function completeCondition(conditions: Condition[], given: Choice, seed: number, image: number): Choice {
  const choice = { ...given };
  for (const [i, { name, values, shares }] of conditions.entries()) {
    if (Object.hasOwn(choice, name)) continue;
    const offered = offeredValues(conditions, name, choice);
    const places = new Map(values.map((value, n) => [value, n]));
    let total = 0;
    const upTo = offered.map((value) => {
      total += shares?.[places.get(value) as number] ?? 1;
      return total;
    });
    const point = uniform(seed, image, i, PURPOSE.attribute) * total;
    const drawn = offered[upTo.findIndex((sum) => sum > point)];
    if (drawn) choice[name] = drawn;
  }
  return choice;
}

/** One row per attribute. */
export const encodeCondition = (conditions: Condition[], choice: Choice): number[] =>
  conditions.map(
    ({ name, values }, i) => conditionRows(conditions.slice(0, i)) + 1 + values.indexOf(choice[name] as string),
  );
