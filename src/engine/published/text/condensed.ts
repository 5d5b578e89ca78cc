/**
 * A language model's vocabulary as two strings. As objects and maps, Qwen's takes over 200 MB, and a prompt needs a few
 * hundred of its entries. docs/formats.md says how it is stored.
 */
import { invalidModel } from "../../../contract/schema.ts";
import type { AddedToken, Vocabulary } from "./vocabulary.ts";

export interface Condensed {
  /** A line for each id. A token is spelled in bytes, so it has no white space. */
  tokens: string;
  /** A line for each, in order, with a space between its two parts. */
  merges: string;
  added: (AddedToken & { id: number })[];
  padId: number;
  /** One more than the highest id. */
  size: number;
}

const MAX_SIZE = 2 ** 20;

export function condensed({ model, idOf, added, special }: Vocabulary, location: string): Condensed {
  function checked(token: string): number {
    const id = idOf(token) as number;
    if (Number.isInteger(id) && id >= 0 && id < MAX_SIZE) return id;
    throw invalidModel(
      location,
      `comes with a vocabulary that gives ${JSON.stringify(token.slice(0, 40))} no usable id`,
    );
  }
  const tokens: string[] = [];
  for (const token in model.vocab) if (!token.includes("\n")) tokens[checked(token)] = token;
  const numbered = added.map((token) => ({ ...token, id: checked(token.content) }));
  return {
    tokens: tokens.join("\n"),
    merges: model.merges.map((merge) => (typeof merge === "string" ? merge : merge.join(" "))).join("\n"),
    added: numbered,
    padId: checked(special.pad),
    size: numbered.reduce((size, { id }) => Math.max(size, id + 1), tokens.length),
  };
}

/** One at a time, so that each is collected young. A list of them all would cost tens of megabytes for every prompt. */
function eachLine(text: string, visit: (line: string, number: number) => void): void {
  for (let start = 0, number = 0; start < text.length; number++) {
    const next = text.indexOf("\n", start);
    const end = next < 0 ? text.length : next;
    if (end > start) visit(text.slice(start, end), number);
    start = end + 1;
  }
}

/** The tokens that occur within these words, and the merges that make them. No others could apply. */
export function modelFor(vocabulary: Condensed, words: string[]): Vocabulary["model"] {
  const text = [...new Set(words)].join(" ");
  const ids = new Map<string, number>();
  const merges: string[] = [];
  eachLine(vocabulary.tokens, (token, id) => {
    if (text.includes(token)) ids.set(token, id);
  });
  eachLine(vocabulary.merges, (merge) => {
    if (ids.has(merge.replace(" ", ""))) merges.push(merge);
  });
  return { vocab: Object.fromEntries(ids), merges };
}
