/** Reads the `conditions` attribute. The model checks the names and values. */
import { type Choice, type Condition, SmaltiError } from "../../index.ts";
import { withoutBlanks } from "./inputs.ts";

const SEPARATORS = /^[\s;,]+/;
const AFTER_NAME = /^\s*[:=][^\S\n]*/;
const AFTER_VALUE = /^\s*($|[;,\n])/;
/** The end of the text, or the start of the next pair. */
const NEXT_PAIR = /[\s;,]*$|\s*[;,\n][\s;,]*[^;,\n]+[:=]/;

/** The longest of the `known` words that begins the text and has the right thing `after` it. */
const longestOf = (known: readonly string[], text: string, after: RegExp): string | undefined =>
  known
    .filter((word) => text.startsWith(word.trim()) && after.test(text.slice(word.trim().length)))
    .sort((a, b) => b.length - a.length)[0];

/** What the model declares is read whole, whatever its punctuation. The rest is left for it to refuse. */
function pairsOf(text: string, declared: readonly Condition[]): [string, string][] {
  const rest = text.replace(SEPARATORS, "");
  if (!rest) return [];
  const names = declared.map(({ name }) => name);
  const name = longestOf(names, rest, AFTER_NAME) ?? (rest.split(/[:=]/)[0] as string).trim();
  const sign = AFTER_NAME.exec(rest.slice(name.trim().length));
  if (!sign) throw new SyntaxError();
  const tail = rest.slice(name.trim().length + sign[0].length);
  const values = declared[names.indexOf(name)]?.values ?? [];
  const value = longestOf(values, tail, AFTER_VALUE) ?? tail.slice(0, tail.search(NEXT_PAIR));
  return [[name, value], ...pairsOf(tail.slice(value.trim().length), declared)];
}

export function parseConditions(text = "", declared: readonly Condition[] = []): Choice {
  try {
    return withoutBlanks(text.trimStart().startsWith("{") ? Object.entries(JSON.parse(text)) : pairsOf(text, declared));
  } catch {
    const cure = 'Write them as "style: dylan; background: blue".';
    throw new SmaltiError("INVALID_OPTION", `Cannot read conditions="${text}". ${cure}`);
  }
}
