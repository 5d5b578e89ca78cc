/** A checkpoint's CLIP: its settings, and its tokenizer in the present format or the older one. */
import { Tokenizer } from "@huggingface/tokenizers";
import * as v from "valibot";
import { messageOf } from "../../../errors.ts";
import type { ClipConfig } from "../../nn/clip.ts";
import { invalidModel, parse } from "../manifest.ts";
import type { Component, Expected } from "./checkpoint.ts";
import { checkHeads, inert, oneOf, positive, settingsOf, size } from "./settings.ts";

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
  ...{
    hidden_size: size(512),
    num_hidden_layers: size(12, 128),
    num_attention_heads: size(8),
    intermediate_size: size(2048),
  },
  ...{ vocab_size: size(49408, 2 ** 18), max_position_embeddings: size(77, 1024), projection_dim: size(512) },
  ...{
    layer_norm_eps: positive(1e-5),
    hidden_act: oneOf("quick_gelu", "gelu"),
    eos_token_id: v.optional(v.number(), 49407),
  },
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
    ...{ width: s.hidden_size, depth: s.num_hidden_layers, heads: s.num_attention_heads, hidden: s.intermediate_size },
    ...{ words: s.vocab_size, positions: s.max_position_embeddings, projection: s.projection_dim },
    ...{ epsilon: s.layer_norm_eps, activation: ACTIVATIONS[s.hidden_act] },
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
  ...{
    bos_token: special("<|startoftext|>"),
    eos_token: special(END),
    pad_token: special(END),
    unk_token: special(END),
  },
  model_max_length: v.optional(v.pipe(v.number(), v.integer(), v.minValue(2)), Number.MAX_SAFE_INTEGER),
  ...{ padding_side: oneOf("right"), truncation_side: oneOf("right") },
});
const Vocabulary = v.custom<Record<string, number>>((value) => typeof value === "object" && value !== null);
const TokenizerFile = v.object({
  model: v.object({ vocab: Vocabulary, merges: v.array(v.unknown()) }),
  added_tokens: v.optional(v.array(v.object({ id: v.number(), content: v.string() })), []),
});
const WORDS = String.raw`<\|startoftext\|>|<\|endoftext\|>|'s|'t|'re|'ve|'m|'ll|'d|[\p{L}]+|[\p{N}]|[^\s\p{L}\p{N}]+`;

/** As in transformers, the files give only the vocabulary. So no pattern in a model's folder is ever run. */
function bytePairs({ extras, location }: Component, unk_token: string, specials: string[]): Tokenizer {
  const merges = String(extras["merges.txt"])
    .split(/\r?\n/)
    .filter((line) => line && !line.startsWith("#version"));
  const older = { model: { vocab: extras["vocab.json"], merges } };
  const { model, added_tokens: added } = parse(TokenizerFile, extras["tokenizer.json"] ?? older, location);
  const known = specials.map((content) => ({ content, id: model.vocab[content] })).filter(({ id }) => id !== undefined);
  const space = { type: "Replace", pattern: { Regex: String.raw`\s+` }, content: " " };
  const split = { type: "Split", pattern: { Regex: WORDS }, behavior: "Removed", invert: true };
  const definition = {
    model: { ...model, type: "BPE", unk_token, end_of_word_suffix: "</w>" },
    added_tokens: [...known, ...added].map((token) => ({ ...token, special: true, normalized: false })),
    normalizer: { type: "Sequence", normalizers: [{ type: "NFC" }, space, { type: "Lowercase" }] },
    pre_tokenizer: { type: "Sequence", pretokenizers: [split, { type: "ByteLevel", add_prefix_space: false }] },
    ...{ post_processor: null, decoder: null },
  };
  try {
    return new Tokenizer(definition, {});
  } catch (error) {
    throw invalidModel(location, `comes with a vocabulary that cannot be read (${messageOf(error)})`);
  }
}

/** From a text to its ids, cut off or padded to the tokenizer's length. */
export function clipTokenizer(component: Component, positions: number): (text: string) => number[] {
  const { config, extras, location } = component;
  const settings = parse(TokenizerSettings, { ...config, ...(extras["special_tokens_map.json"] as object) }, location);
  const { bos_token, eos_token, pad_token, unk_token } = settings;
  const tokenizer = bytePairs(component, unk_token, [bos_token, eos_token, pad_token, unk_token]);
  function idOf(token: string): number {
    const id = tokenizer.token_to_id(token);
    if (id === undefined) throw invalidModel(location, `names the token "${token}", which its vocabulary lacks`);
    return id;
  }
  const [first, last, padding] = [idOf(bos_token), idOf(eos_token), idOf(pad_token)];
  const length = Math.min(settings.model_max_length, positions);
  return (text) => {
    const ids = [first, ...tokenizer.encode(text).ids.slice(0, length - 2), last];
    return Array.from({ length }, (_, i) => ids[i] ?? padding);
  };
}
