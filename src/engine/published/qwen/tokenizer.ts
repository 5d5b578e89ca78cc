/** transformers' Qwen2Tokenizer, on a prompt as a user's turn in the folder's chat template. */
import { Template } from "@huggingface/jinja";
import * as v from "valibot";
import { messageOf } from "../../../contract/errors.ts";
import { invalidModel, parse } from "../../../contract/schema.ts";
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { bytePairs, mergeBy, type Spelling } from "../text/byte-pairs.ts";
import { type Condensed, condensed, modelFor } from "../text/condensed.ts";
import { vocabularyOf } from "../text/vocabulary.ts";

const TEMPLATE_FILE = "chat_template.jinja";

export const QWEN_TOKENIZER: ComponentSpec = {
  classes: ["Qwen2Tokenizer", "Qwen2TokenizerFast"],
  config: "tokenizer_config.json",
  extras: [
    ["tokenizer.json", "special_tokens_map.json", "added_tokens.json", TEMPLATE_FILE],
    ["vocab.json", "merges.txt"],
  ],
  condense: (component) => ({
    vocabulary: condensed(vocabularyOf(component, MARKS), component.location),
    [TEMPLATE_FILE]: component.extras[TEMPLATE_FILE],
  }),
};

export interface ChatTokenizer {
  /** Neither cut off nor padded. */
  encode(prompt: string): number[];
  padId: number;
  /** One more than its highest id. */
  size: number;
}

const END = "<|endoftext|>";
/** It puts no mark before a text, and has a token for every byte. So only `pad` is ever used. */
const MARKS = { bos: END, eos: END, pad: END, unk: END };

const Settings = v.object({
  chat_template: v.nullish(v.string()),
  add_prefix_space: v.nullish(v.literal(false)),
  add_bos_token: v.nullish(v.literal(false)),
  split_special_tokens: v.nullish(v.literal(false)),
});

// JavaScript's \s is not Unicode's white space, and it cannot ignore case in one group alone.
const WORDS = new RegExp(
  [
    "'(?:[sSſtTmMdD]|[rRvV][eE]|[lL][lL])",
    String.raw`[^\r\n\p{L}\p{N}]?\p{L}+`,
    String.raw`\p{N}`,
    String.raw` ?[^\p{White_Space}\p{L}\p{N}]+[\r\n]*`,
    String.raw`\p{White_Space}*[\r\n]+`,
    String.raw`\p{White_Space}+(?!\P{White_Space})`,
    String.raw`\p{White_Space}+`,
  ].join("|"),
  "gu",
);

const SPELLING: Spelling = {
  normalise: (text) => text.normalize("NFC"),
  wordsOf: (text) => text.match(WORDS) ?? [],
};

/** Without thinking, as FLUX.2 asks for it. A template that cannot be rendered is refused at once. */
function chatOf({ config, extras, location }: Component): (prompt: string) => string {
  const { chat_template } = parse(Settings, config, location);
  const source = ((extras[TEMPLATE_FILE] as string | undefined) ?? chat_template)?.replaceAll("\r\n", "\n");
  const cure = `Put Qwen3's ${TEMPLATE_FILE} beside it.`;
  if (!source) throw invalidModel(location, "comes without a chat template", cure);
  function chat(content: string): string {
    const turn = { messages: [{ role: "user", content }], add_generation_prompt: true, enable_thinking: false };
    try {
      return new Template(source as string).render(turn);
    } catch (error) {
      throw invalidModel(location, `comes with a chat template that fails (${messageOf(error).slice(0, 80)})`, cure);
    }
  }
  if (!chat("")) throw invalidModel(location, "comes with a chat template that writes nothing", cure);
  return chat;
}

export function chatTokenizer(component: Component): ChatTokenizer {
  const chat = chatOf(component);
  const vocabulary = component.extras.vocabulary as Condensed;
  const { added, padId, size } = vocabulary;
  function encode(prompt: string): number[] {
    const text = chat(prompt);
    const model = modelFor(vocabulary, bytePairs(added, SPELLING, (words) => words)(text));
    const idOf = (token: string) => added.find(({ content }) => content === token)?.id ?? model.vocab[token] ?? padId;
    return bytePairs(added, SPELLING, mergeBy(model))(text).map(idOf);
  }
  return { encode, padId, size };
}
