/** transformers' CLIPTokenizer. As there, a folder gives only the vocabulary, so no pattern in its files is ever run. */
import { BPE, ByteLevelPreTokenizer } from "@huggingface/tokenizers";
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { type AddedToken, vocabularyOf } from "./vocabulary.ts";

export const CLIP_TOKENIZER: ComponentSpec = {
  classes: ["CLIPTokenizer", "CLIPTokenizerFast"],
  config: "tokenizer_config.json",
  extras: [
    ["tokenizer.json", "special_tokens_map.json", "added_tokens.json"],
    ["vocab.json", "merges.txt"],
  ],
};

export interface Tokenized {
  /** Cut off or padded to the tokenizer's length. */
  ids: number[];
  /** Whether the text was too long for that. */
  truncated: boolean;
}

type Split = (text: string) => string[];

// JavaScript's \s is not Unicode's white space: it has U+FEFF, and lacks U+0085.
const SPACES = /\p{White_Space}+/gu;
/** After `normalise`. A mark that is not found as an added token, as one in capitals may not be, makes three words. */
const WORDS = /(<\|)(startoftext|endoftext)(\|>)|('s|'t|'re|'ve|'m|'ll|'d|\p{L}+|\p{N}|[^ \p{L}\p{N}]+)/gu;
const WORD_CHARACTER = String.raw`[\p{Alphabetic}\p{M}\p{Nd}\p{Pc}\p{Join_Control}]`;

/** Each character is lowered alone, so a Σ that ends a word becomes σ and not ς. */
const normalise = (text: string): string =>
  Array.from(text.normalize("NFC").replace(SPACES, " "), (character) => character.toLowerCase()).join("");

const wordsOf: Split = (text) => [...text.matchAll(WORDS)].flatMap((match) => match.slice(1).filter(Boolean));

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

/** `positions` is the most that the text encoder takes. Half of a surrogate pair counts as U+FFFD. */
export function clipTokenizer(component: Component, positions: number): (text: string) => Tokenized {
  const { model, ids, added, special, maxLength } = vocabularyOf(component);
  const settings = { ...model, type: "BPE", unk_token: special.unk, end_of_word_suffix: "</w>" };
  const pairs = new BPE(settings as ConstructorParameters<typeof BPE>[0]);
  const bytes = new ByteLevelPreTokenizer({ type: "ByteLevel", add_prefix_space: false, use_regex: false });
  const encodeWords: Split = (text) => pairs.encode(wordsOf(text).flatMap((word) => bytes.pre_tokenize_text(word)));

  const asNormalised = added.filter(({ normalized }) => normalized);
  const asTyped = added.filter(({ normalized }) => !normalized);
  const splitNormalised = splitAround(asNormalised, normalise, encodeWords);
  const split = splitAround(asTyped, String, (text) => splitNormalised(normalise(text)));
  const length = Math.min(maxLength, positions);

  return (text) => {
    const tokens = split(text);
    const marked = [special.bos, ...tokens.slice(0, length - 2), special.eos];
    return {
      ids: Array.from({ length }, (_, i) => ids.get(marked[i] ?? special.pad) as number),
      truncated: tokens.length > length - 2,
    };
  };
}
