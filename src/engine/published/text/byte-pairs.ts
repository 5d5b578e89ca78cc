/** Byte-level BPE, around the tokens that stand whole. As in transformers, no pattern in a folder's files is ever run. */
import { BPE, ByteLevelPreTokenizer } from "@huggingface/tokenizers";
import type { AddedToken, Vocabulary } from "./vocabulary.ts";

export type Split = (text: string) => string[];

/** What a class of tokenizer fixes. */
export interface Spelling {
  normalise(text: string): string;
  /** Of a normalised text. */
  wordsOf: Split;
}

const WORD_CHARACTER = String.raw`[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\p{Join_Control}]`;

/** Takes out these tokens, the longest first, and hands what lies between them to `rest`. `spell` is how a text has each. */
function splitAround(tokens: AddedToken[], spell: (content: string) => string, rest: Split): Split {
  if (!tokens.length) return rest;
  const bySpelling = new Map(tokens.map((token) => [spell(token.content), token]));
  const alternatives = [...bySpelling]
    .sort(([a], [b]) => b.length - a.length)
    .map(([spelling, { single_word }]) => {
      const literal = spelling.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&");
      return single_word ? `(?<!${WORD_CHARACTER})${literal}(?!${WORD_CHARACTER})` : literal;
    });
  const pattern = new RegExp(`(${alternatives.join("|")})`, "u");
  return (text) =>
    text.split(pattern).flatMap((part, i) => (i % 2 ? (bySpelling.get(part) as AddedToken).content : rest(part)));
}

/** From words, spelled in bytes, to their tokens. */
export type Merge = (words: string[]) => string[];

/** `suffix` marks the last token of each word. */
export function mergeBy(model: Vocabulary["model"], unk?: string, suffix?: string): Merge {
  const settings = { ...model, type: "BPE", unk_token: unk, end_of_word_suffix: suffix };
  const pairs = new BPE(settings as ConstructorParameters<typeof BPE>[0]);
  return (words) => pairs.encode(words);
}

/** From a text to its tokens. Half of a surrogate pair counts as U+FFFD. */
export function bytePairs(added: AddedToken[], { normalise, wordsOf }: Spelling, merge: Merge): Split {
  const bytes = new ByteLevelPreTokenizer({ type: "ByteLevel", add_prefix_space: false, use_regex: false });
  const encodeWords: Split = (text) => merge(wordsOf(text).flatMap((word) => bytes.pre_tokenize_text(word)));
  const asNormalised = added.filter(({ normalized }) => normalized);
  const asTyped = added.filter(({ normalized }) => !normalized);
  const splitNormalised = splitAround(asNormalised, normalise, encodeWords);
  return splitAround(asTyped, String, (text) => splitNormalised(normalise(text)));
}
