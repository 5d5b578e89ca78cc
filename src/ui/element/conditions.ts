import { type Choice, SmaltiError } from "../../index.ts";

/** Reads the `conditions` attribute. The model checks the names and values. */
export function parseConditions(given: string | Choice | null | undefined): Choice {
  if (typeof given !== "string") return { ...given };
  const unreadable = new SmaltiError(
    "INVALID_OPTION",
    `Cannot read conditions="${given}". Write them as "style: dylan; background: blue".`,
  );
  if (given.trimStart().startsWith("{")) {
    try {
      return JSON.parse(given);
    } catch {
      throw unreadable;
    }
  }
  const pairs = given
    .split(/[;,\n]/)
    .filter((pair) => pair.trim())
    .map((pair) => pair.split(/[:=]/).map((part) => part.trim()));
  if (pairs.some(({ length }) => length !== 2)) throw unreadable;
  return Object.fromEntries(pairs);
}
