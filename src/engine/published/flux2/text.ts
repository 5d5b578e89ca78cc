/** What klein is told of a prompt: three of Qwen3's layers, side by side, at every place of a padded chat. */
import { invalidModel } from "../../../contract/schema.ts";
import { range } from "../../ops/indexing.ts";
import type { Submodel } from "../components.ts";
import { unsupported } from "../config.ts";
import type { TextEncoder } from "../diffusion.ts";
import { qwenConfig } from "../qwen/config.ts";
import { qwenStates } from "../qwen/text-encoder.ts";
import { chatTokenizer } from "../qwen/tokenizer.ts";

/** The transformer reads the padding too, so this bears on every picture. */
export const TEXT_LENGTH = 512;
const LAYERS = [9, 18, 27];

export function promptEncoder(encoder: Submodel, tokenizer: Submodel): TextEncoder & { width: number } {
  const { p, location } = encoder;
  const config = qwenConfig(encoder);
  const { encode, padId, size } = chatTokenizer(tokenizer);
  // The last layer's states would pass the final norm.
  if (config.depth <= Math.max(...LAYERS)) throw unsupported(location, `has only ${config.depth} "num_hidden_layers"`);
  if (size > config.vocabSize) throw invalidModel(location, 'has a "vocab_size" that is too small for its tokenizer');
  const prefix = p.has("embed_tokens.weight") ? "" : "model.";
  const table = encoder.storedEmbedding(`${prefix}embed_tokens`, config.vocabSize, config.width);
  const statesOf = qwenStates(prefix ? p.at("model") : p, config, LAYERS);
  p.skip("lm_head");
  return {
    width: LAYERS.length * config.width,
    tokenize(text) {
      const ids = encode(text);
      return { ids: ids.slice(0, TEXT_LENGTH), truncated: ids.length > TEXT_LENGTH };
    },
    lookUp: (ids, signal) =>
      table.read(
        range(TEXT_LENGTH).map((i) => ids[i] ?? padId),
        signal,
      ),
    encode(device, ids, rows) {
      const embedded = table.upload(device, TEXT_LENGTH, rows).view(1, TEXT_LENGTH, config.width);
      return { states: statesOf(embedded, ids.length) };
    },
  };
}
