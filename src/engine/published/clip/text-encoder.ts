/** CLIP's text encoder (Radford et al., 2021), under the names of transformers' CLIPTextModelWithProjection. */
import type { Activation } from "../../../wgsl/activations.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { numbered, type Parameters } from "../../nn/layer.ts";
import { type BlockWeights, blocksOf, type TransformerConfig } from "../../nn/transformer.ts";
import { add, embed } from "../../ops/elementwise.ts";
import { gather, range, uploadIds } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import { normalise } from "../../ops/norm.ts";

export interface ClipConfig extends TransformerConfig {
  vocabSize: number;
  positions: number;
  projection: number;
  epsilon: number;
  activation: Activation;
  /** From a text's ids to the place of the one that sums it up. */
  pooledAt(ids: number[]): number;
}

export interface TextEmbeddings {
  /** [G, L, C], before the last block. */
  states: Tensor;
  /** [G, 1, projection] */
  pooled: Tensor;
}

/** CLIP's whole table, in f32, is more than the default binding limit. */
const TOKENS_PER_TABLE = 2 ** 14;

function block(p: Parameters, { width, heads, hidden, epsilon, activation }: ClipConfig): BlockWeights {
  const norm = (name: string) => p.norm("layer", name, width, epsilon);
  const qkv = p.stacked(width, ...["q", "k", "v"].map((own) => ({ name: `self_attn.${own}_proj`, of: width })));
  const up = p.linear("mlp.fc1", width, hidden);
  const down = p.linear("mlp.fc2", hidden, width);
  return {
    attention: { norm: norm("layer_norm1"), qkv, out: p.linear("self_attn.out_proj", width, width), heads },
    mlp: { norm: norm("layer_norm2"), up, activation, down },
  };
}

export function clipTextEncoder(
  root: Parameters,
  config: ClipConfig,
): (device: Device, texts: number[][]) => TextEmbeddings {
  const p = root.at("text_model");
  const { width, depth, vocabSize } = config;
  p.skip("embeddings.position_ids"); // Counting numbers, in old files.
  root.skip("vision_model", "visual_projection", "logit_scale"); // The other half of a whole CLIP.
  const tables = range(Math.ceil(vocabSize / TOKENS_PER_TABLE)).map((i) => {
    const name = "embeddings.token_embedding";
    const from = i * TOKENS_PER_TABLE;
    return p.stackedEmbedding(width, {
      name,
      of: vocabSize,
      from,
      count: Math.min(TOKENS_PER_TABLE, vocabSize - from),
    });
  });
  const positions = p.tensor("embeddings.position_embedding.weight", config.positions, width);
  const blocks = blocksOf(numbered(p.at("encoder.layers"), depth, (own) => block(own, config)));
  const norm = p.norm("layer", "final_layer_norm", width, config.epsilon);
  const project = root.biased(false).linear("text_projection", width, config.projection);

  return (device, texts) => {
    const places = range(texts[0]?.length ?? 0);
    // An id that is not in a table finds zeros there.
    const idsIn = (table: number) =>
      uploadIds(
        device,
        texts.map((ids) => ids.map((id) => id - table * TOKENS_PER_TABLE)),
      );
    const embedded = tables.map((table, i) => embed(idsIn(i), table)).reduce(add);
    const placed = add(embedded, gather(positions.view(1, ...positions.shape), uploadIds(device, [places])));
    const ranks = uploadIds(device, [places.map((place) => 2 * place)]); // Causal.
    const states = blocks(placed, { ranks, span: [0, depth - 1] }); // [G, L, C]
    const ends = uploadIds(
      device,
      texts.map((ids) => [config.pooledAt(ids)]),
    );
    const last = gather(blocks(states, { ranks, span: [depth - 1] }), ends); // [G, 1, C]
    return { states, pooled: linear(normalise(last, norm), project) };
  };
}
