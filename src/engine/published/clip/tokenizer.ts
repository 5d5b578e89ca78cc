/** CLIP's text tokenizer, from its files in the present format or the older one. */
import { BPE, ByteLevelPreTokenizer } from "@huggingface/tokenizers";
import * as v from "valibot";
import { invalidModel, parse } from "../../../contract/schema.ts";
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { oneOf } from "../config.ts";

export const CLIP_TOKENIZER: ComponentSpec = {
  classes: ["CLIPTokenizer", "CLIPTokenizerFast"],
  config: "tokenizer_config.json",
  extras: [
    ["tokenizer.json", "special_tokens_map.json"],
    ["vocab.json", "merges.txt"],
  ],
};

const END = "<|endoftext|>";
const special = (value: string) =>
  v.optional(
    v.union([
      v.string(),
      v.pipe(
        v.object({ content: v.string() }),
        v.transform(({ content }) => content),
      ),
    ]),
    value,
  );
const TokenizerSettings = v.object({
  bos_token: special("<|startoftext|>"),
  eos_token: special(END),
  pad_token: special(END),
  unk_token: special(END),
  model_max_length: v.optional(v.pipe(v.number(), v.integer(), v.minValue(2)), Number.MAX_SAFE_INTEGER),
  padding_side: oneOf("right"),
  truncation_side: oneOf("right"),
});
const Vocabulary = v.custom<Record<string, number>>((value) => typeof value === "object" && value !== null);
const TokenizerFile = v.object({
  model: v.object({
    vocab: Vocabulary,
    merges: v.union([v.array(v.string()), v.array(v.strictTuple([v.string(), v.string()]))]),
  }),
  added_tokens: v.optional(v.array(v.object({ id: v.number(), content: v.string() })), []),
});
const WORDS = /'s|'t|'re|'ve|'m|'ll|'d|\p{L}+|\p{N}|[^\s\p{L}\p{N}]+/gu;

/** The ids of all tokens, and which of those are added ones, that stand whole wherever a text has them. */
function vocabularyOf({ extras, location }: Component, unk_token: string) {
  const merges = String(extras["merges.txt"])
    .split(/\r?\n/)
    .filter((line) => line && !line.startsWith("#version"));
  const older = { model: { vocab: extras["vocab.json"], merges } };
  const { model, added_tokens: added } = parse(TokenizerFile, extras["tokenizer.json"] ?? older, location);
  const ids = new Map([...Object.entries(model.vocab), ...added.map(({ content, id }) => [content, id] as const)]);
  const pairs = new BPE({ ...model, type: "BPE", unk_token, end_of_word_suffix: "</w>" } as ConstructorParameters<
    typeof BPE
  >[0]);
  return { ids, pairs, added: added.map(({ content }) => content) };
}

export interface Tokenized {
  /** Cut off or padded to the tokenizer's length. */
  ids: number[];
  /** Whether the text was too long for that. */
  truncated: boolean;
}

/**
 * From a text to its ids, cut off or padded to the tokenizer's length. As in transformers, the files give only the
 * vocabulary. So no pattern in a model's folder is ever run.
 */
export function clipTokenizer(component: Component, positions: number): (text: string) => Tokenized {
  const { config, extras, location } = component;
  const settings = parse(TokenizerSettings, { ...config, ...(extras["special_tokens_map.json"] as object) }, location);
  const specials = [settings.bos_token, settings.eos_token, settings.pad_token, settings.unk_token];
  const { ids, pairs, added } = vocabularyOf(component, settings.unk_token);
  const lacking = specials.find((token) => !ids.has(token));
  if (lacking !== undefined) throw invalidModel(location, `names the token "${lacking}", which its vocabulary lacks`);
  const [first = 0, last = 0, padding = 0, unknown = 0] = specials.map((token) => ids.get(token));
  const literal = (token: string): string => token.replace(/[$()*+.?[\\\]^{|}]/g, "\\$&");
  const whole = new RegExp(
    `(${[...specials, ...added]
      .filter(Boolean)
      .sort((a, b) => b.length - a.length)
      .map(literal)
      .join("|")})`,
  );
  const bytes = new ByteLevelPreTokenizer({ type: "ByteLevel", add_prefix_space: false, trim_offsets: false });
  const spelled = (text: string): string[] =>
    pairs.encode(
      (text.normalize("NFC").toLowerCase().match(WORDS) ?? []).flatMap((word) => bytes.pre_tokenize_text(word)),
    );
  const length = Math.min(settings.model_max_length, positions);

  return (text) => {
    const tokens = text.split(whole).flatMap((part, i) => (i % 2 ? [part] : spelled(part)));
    const own = [first, ...tokens.slice(0, length - 2).map((token) => ids.get(token) ?? unknown), last];
    return { ids: Array.from({ length }, (_, i) => own[i] ?? padding), truncated: tokens.length > length - 2 };
  };
}
