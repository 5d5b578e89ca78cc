/** A checkpoint's CLIP: its settings, and its tokenizer in the present format or the older one. */
import { BPE, ByteLevelPreTokenizer } from "@huggingface/tokenizers";
import * as v from "valibot";
import type { Component, Expected } from "../../weights/checkpoint.ts";
import { invalidModel, parse } from "../../weights/manifest.ts";
import { checkHeads, inert, oneOf, positive, settingsOf, size } from "../config.ts";
import type { ClipConfig } from "./text-encoder.ts";

export const CLIP_ENCODER: Expected = {
  classes: ["CLIPTextModelWithProjection"],
  config: "config.json",
  weights: "model",
};
export const CLIP_TOKENIZER: Expected = {
  classes: ["CLIPTokenizer", "CLIPTokenizerFast"],
  config: "tokenizer_config.json",
  extras: [
    ["tokenizer.json", "special_tokens_map.json"],
    ["vocab.json", "merges.txt"],
  ],
};

const ACTIVATIONS = { quick_gelu: "quickGelu", gelu: "exactGelu" } as const;
const SETTINGS = {
  hidden_size: size(512),
  num_hidden_layers: size(12, 128),
  num_attention_heads: size(8),
  intermediate_size: size(2048),
  vocab_size: size(49408, 2 ** 18),
  max_position_embeddings: size(77, 1024),
  projection_dim: size(512),
  layer_norm_eps: positive(1e-5),
  hidden_act: oneOf("quick_gelu", "gelu"),
  eos_token_id: v.optional(v.number(), 49407),
};
const OTHERS = {
  ...inert(
    "architectures",
    "model_type",
    "transformers_version",
    "dtype",
    "torch_dtype",
    "bos_token_id",
    "pad_token_id",
  ),
  ...inert("dropout", "attention_dropout", "initializer_factor", "initializer_range"),
};

export function clipConfig(encoder: Component): ClipConfig {
  const s = settingsOf(encoder, SETTINGS, OTHERS);
  checkHeads(encoder.location, "num_attention_heads", s.num_attention_heads, s.hidden_size);
  return {
    width: s.hidden_size,
    depth: s.num_hidden_layers,
    heads: s.num_attention_heads,
    hidden: s.intermediate_size,
    words: s.vocab_size,
    positions: s.max_position_embeddings,
    projection: s.projection_dim,
    epsilon: s.layer_norm_eps,
    activation: ACTIVATIONS[s.hidden_act],
    // Older configurations say 2, and mean the highest id.
    pooledAt: (ids) => Math.max(0, ids.indexOf(s.eos_token_id === 2 ? Math.max(...ids) : s.eos_token_id)),
  };
}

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

/**
 * From a text to its ids, cut off or padded to the tokenizer's length. As in transformers, the files give only the
 * vocabulary. So no pattern in a model's folder is ever run.
 */
export function clipTokenizer(component: Component, positions: number): (text: string) => number[] {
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
    return Array.from({ length }, (_, i) => own[i] ?? padding);
  };
}
