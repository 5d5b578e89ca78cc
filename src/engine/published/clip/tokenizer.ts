/** transformers' CLIPTokenizer. */
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { bytePairs, mergeBy, type Split } from "../text/byte-pairs.ts";
import { vocabularyOf } from "../text/vocabulary.ts";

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

const END = "<|endoftext|>";
const MARKS = { bos: "<|startoftext|>", eos: END, pad: END, unk: END };

// JavaScript's \s is not Unicode's white space: it has U+FEFF, and lacks U+0085.
const SPACES = /\p{White_Space}+/gu;
/** After `normalise`. A mark that is not found as an added token, as one in capitals may not be, makes three words. */
const WORDS = /(<\|)(startoftext|endoftext)(\|>)|('s|'t|'re|'ve|'m|'ll|'d|\p{L}+|\p{N}|[^ \p{L}\p{N}]+)/gu;

/** Each character is lowered alone, so a Σ that ends a word becomes σ and not ς. */
const normalise = (text: string): string =>
  Array.from(text.normalize("NFC").replace(SPACES, " "), (character) => character.toLowerCase()).join("");

const wordsOf: Split = (text) => [...text.matchAll(WORDS)].flatMap((match) => match.slice(1).filter(Boolean));

/** `positions` is the most that the text encoder takes. */
export function clipTokenizer(component: Component, positions: number): (text: string) => Tokenized {
  const { model, idOf, added, special, maxLength } = vocabularyOf(component, MARKS);
  const split = bytePairs(added, { normalise, wordsOf }, mergeBy(model, special.unk, "</w>"));
  const length = Math.min(maxLength, positions);

  return (text) => {
    const tokens = split(text);
    const marked = [special.bos, ...tokens.slice(0, length - 2), special.eos];
    return {
      ids: Array.from({ length }, (_, i) => idOf(marked[i] ?? special.pad) as number),
      truncated: tokens.length > length - 2,
    };
  };
}
