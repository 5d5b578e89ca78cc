/** What the files of a text tokenizer say, in the present format or an older one, with transformers' order of precedence. */
import * as v from "valibot";
import { invalidModel, parse } from "../../../contract/schema.ts";
import type { Component } from "../../weights/checkpoint.ts";
import { flag, oneOf } from "../config.ts";

const ADDED = {
  content: v.string(),
  /** It is looked for in the normalised text, and not in the text as it was typed. */
  normalized: flag(false),
  single_word: flag(false),
};
const Added = v.object(ADDED);

/** A token that stands whole wherever a text has it. */
export type AddedToken = v.InferOutput<typeof Added>;

const Token = v.union([
  Added,
  v.pipe(
    v.string(),
    v.transform((content) => v.parse(Added, { content })),
  ),
]);

type Marks = Record<"bos" | "eos" | "pad" | "unk", string>;

const settingsWith = ({ bos, eos, pad, unk }: Marks) =>
  v.object({
    bos_token: v.nullish(Token, bos),
    eos_token: v.nullish(Token, eos),
    pad_token: v.nullish(Token, pad),
    unk_token: v.nullish(Token, unk),
    additional_special_tokens: v.nullish(v.array(Token), []),
    added_tokens_decoder: v.optional(v.record(v.pipe(v.string(), v.digits()), Added)),
    model_max_length: v.optional(v.pipe(v.number(), v.integer(), v.minValue(2)), Number.MAX_SAFE_INTEGER),
    padding_side: oneOf("right"),
    truncation_side: oneOf("right"),
  });

const Ids = v.custom<Record<string, number>>((value) => typeof value === "object" && value !== null);
const isText = (value: unknown): boolean => typeof value === "string";
const isPair = (value: unknown): boolean => Array.isArray(value) && value.length === 2 && value.every(isText);
/** Neither this nor `Ids` copies what it checks, which may have 150,000 entries. */
const Merges = v.custom<string[] | [string, string][]>(
  (value) => Array.isArray(value) && (value.every(isText) || value.every(isPair)),
);
const TokenizerFile = v.object({
  model: v.object({
    vocab: Ids,
    merges: Merges,
  }),
  added_tokens: v.optional(v.array(v.object({ ...ADDED, id: v.number() })), []),
});
const AddedTokensFile = v.optional(v.record(v.string(), v.number()), {});

type TokenizerFile = v.InferOutput<typeof TokenizerFile>;

export interface Vocabulary {
  /** Of the byte-pair encoding. */
  model: TokenizerFile["model"];
  /** Of any token, added or not. */
  idOf(token: string): number | undefined;
  added: AddedToken[];
  special: Marks;
  maxLength: number;
}

function tokenizerFileOf({ extras, location }: Component): TokenizerFile {
  const merges = String(extras["merges.txt"])
    .split(/\r?\n/)
    .filter((line) => line && !line.startsWith("#version"));
  return parse(TokenizerFile, extras["tokenizer.json"] ?? { model: { vocab: extras["vocab.json"], merges } }, location);
}

/** A configuration that lists its added tokens is complete. An older one is overruled by the files beside it. `marks` are the class's defaults. */
export function vocabularyOf(component: Component, marks: Marks): Vocabulary {
  const { config, extras, location } = component;
  const overruling = config.added_tokens_decoder ? {} : (extras["special_tokens_map.json"] as object);
  const settings = parse(settingsWith(marks), { ...config, ...overruling }, location);
  const { bos_token: bos, eos_token: eos, pad_token: pad, unk_token: unk, added_tokens_decoder: decoder } = settings;
  const named = [bos, eos, unk, pad, ...settings.additional_special_tokens];
  const { model, added_tokens } = tokenizerFileOf(component);

  const older = Object.entries(parse(AddedTokensFile, extras["added_tokens.json"], location)).map(([content, id]) => ({
    id,
    content,
    normalized: !named.some((token) => token.content === content),
    single_word: false,
  }));
  const listed = decoder
    ? Object.entries(decoder).map(([id, token]) => ({ ...token, id: Number(id) }))
    : [...older, ...added_tokens];
  const ids = new Map(listed.map(({ content, id }) => [content, id]));
  const idOf = (token: string) =>
    ids.get(token) ?? (Object.hasOwn(model.vocab, token) ? model.vocab[token] : undefined);
  const lacking = named.find(({ content }) => idOf(content) === undefined);
  if (lacking) throw invalidModel(location, `names the token "${lacking.content}", which its vocabulary lacks`);

  // Of several accounts of one token, the last holds.
  const byContent = new Map<string, AddedToken>([...named, ...listed].map((token) => [token.content, token]));
  return {
    model,
    idOf,
    added: [...byContent.values()].filter(({ content }) => content),
    special: { bos: bos.content, eos: eos.content, pad: pad.content, unk: unk.content },
    maxLength: settings.model_max_length,
  };
}
