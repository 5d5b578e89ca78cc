/** transformers' Qwen2Tokenizer, on a prompt as a user's turn in the folder's chat template. */
import { Template } from "@huggingface/jinja";
import * as v from "valibot";
import { messageOf } from "../../../contract/errors.ts";
import { invalidModel, parse } from "../../../contract/schema.ts";
import type { Component } from "../../weights/checkpoint.ts";
import type { ComponentSpec } from "../components.ts";
import { bytePairs, type Split } from "../text/byte-pairs.ts";
import { vocabularyOf } from "../text/vocabulary.ts";

const TEMPLATE_FILE = "chat_template.jinja";

export const QWEN_TOKENIZER: ComponentSpec = {
  classes: ["Qwen2Tokenizer", "Qwen2TokenizerFast"],
  config: "tokenizer_config.json",
  extras: [
    ["tokenizer.json", "special_tokens_map.json", "added_tokens.json", TEMPLATE_FILE],
    ["vocab.json", "merges.txt"],
  ],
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

const wordsOf: Split = (text) => text.match(WORDS) ?? [];

/** Without thinking, as FLUX.2 asks for it. A template that cannot be rendered is refused at once. */
function chatOf({ config, extras, location }: Component): (prompt: string) => string {
  const { chat_template } = parse(Settings, config, location);
  const source = (extras[TEMPLATE_FILE] as string | undefined) ?? chat_template;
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

function tokenizerOf(component: Component): ChatTokenizer {
  const chat = chatOf(component);
  const vocabulary = vocabularyOf(component, MARKS);
  const { ids, special } = vocabulary;
  const split = bytePairs(vocabulary, { normalise: (text) => text.normalize("NFC"), wordsOf });
  let size = 0;
  for (const id of ids.values()) size = Math.max(size, id + 1);
  return {
    encode: (prompt) => split(chat(prompt)).map((token) => ids.get(token) as number),
    padId: ids.get(special.pad) as number,
    size,
  };
}

/** Its tables take tens of megabytes, and a network is built once for a rehearsal and once for good. */
const built = new WeakMap<Component["extras"], ChatTokenizer>();

export function chatTokenizer(component: Component): ChatTokenizer {
  const tokenizer = built.get(component.extras) ?? tokenizerOf(component);
  built.set(component.extras, tokenizer);
  return tokenizer;
}
