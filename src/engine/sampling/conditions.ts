/** Named attributes to rows of an embedding table. Each attribute has a row for "open", then one per value. */
import type { Condition } from "../../types.ts";
import { checkChoice, invalid, rejectUnknown, show } from "../options.ts";

export const conditionRows = (conditions: Condition[]): number =>
  conditions.reduce((sum, { values }) => sum + 1 + values.length, 0);

/** One row per attribute. An attribute that is missing, null or undefined stays open. */
export function encodeCondition(conditions: Condition[], wanted: unknown): number[] {
  if (typeof wanted !== "object" || wanted === null || Array.isArray(wanted)) {
    throw invalid(`condition must be an object of attribute names and values, not ${show(wanted)}.`);
  }
  const chosen = new Map(Object.entries(wanted).filter(([, value]) => value !== undefined && value !== null));
  rejectUnknown(wanted, conditions.map(({ name }) => name), "attribute");
  return conditions.map(({ name, values, limits }, i) => {
    const open = conditionRows(conditions.slice(0, i));
    if (!chosen.has(name)) return open;
    const value = checkChoice(name, chosen.get(name), values);
    const [other, offered] = Object.entries(limits?.values ?? {}).find(([key]) => key === chosen.get(limits?.attribute ?? "")) ?? [];
    if (offered && !offered.includes(value)) {
      const cure = offered.length ? `Leave ${name} open, or use: ${offered.join(", ")}.` : `Leave ${name} open.`;
      throw invalid(`The ${limits?.attribute} ${show(other)} has no ${name} ${show(value)}. ${cure}`);
    }
    return open + 1 + values.indexOf(value);
  });
}
