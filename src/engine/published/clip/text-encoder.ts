/** CLIP's text encoder (Radford et al., 2021), under the names of transformers' CLIPTextModel. */
import type { Activation } from "../../../wgsl/activations.ts";
import type { Device, Tensor } from "../../device/device.ts";
import type { Layer, Parameters } from "../../nn/layer.ts";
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
  /** [G, L, C] */
  states: Tensor;
  /** [G, 1, projection] */
  pooled: Tensor;
}

/** From texts' ids, which are all of one length. */
type TextEncoder<Output> = (device: Device, texts: number[][]) => Output;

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

/** From texts' ids to [G, L, C]. */
function embeddings(p: Parameters, { width, vocabSize, positions: length }: ClipConfig): TextEncoder<Tensor> {
  p.skip("position_ids"); // Counting numbers, in old files.
  const tables = range(Math.ceil(vocabSize / TOKENS_PER_TABLE)).map((i) => {
    const from = i * TOKENS_PER_TABLE;
    const count = Math.min(TOKENS_PER_TABLE, vocabSize - from);
    return p.stackedEmbedding(width, { name: "token_embedding", of: vocabSize, from, count });
  });
  const positions = p.tensor("position_embedding.weight", length, width);
  return (device, texts) => {
    // An id that is not in a table finds zeros there.
    const idsIn = (table: number) => texts.map((ids) => ids.map((id) => id - table * TOKENS_PER_TABLE));
    const embedded = tables.map((table, i) => embed(uploadIds(device, idsIn(i)), table)).reduce(add);
    const places = uploadIds(device, [range(embedded.dim(1))]);
    return add(embedded, gather(positions.view(1, ...positions.shape), places));
  };
}

/** The blocks with these numbers, in which a token sees those before it. */
function causalBlocks(p: Parameters, config: ClipConfig, numbers: number[]): Layer {
  const blocks = blocksOf(numbers.map((i) => block(p.at("encoder.layers").at(i), config)));
  return (x) => blocks(x, { ranks: uploadIds(x.device, [range(x.dim(1)).map((place) => 2 * place)]) });
}

const finalNorm = (p: Parameters, { width, epsilon }: ClipConfig) =>
  p.norm("layer", "final_layer_norm", width, epsilon);

/** Newer files of a model without a projection have no prefix. */
function textModel(root: Parameters): Parameters {
  root.skip("vision_model", "visual_projection", "logit_scale"); // The other half of a whole CLIP.
  return root.has("embeddings.token_embedding.weight") ? root : root.at("text_model");
}

/** The states after so many blocks. */
function hiddenStates(p: Parameters, config: ClipConfig, depth: number): TextEncoder<Tensor> {
  const embedTexts = embeddings(p.at("embeddings"), config);
  const blocks = causalBlocks(p, config, range(depth));
  return (device, texts) => blocks(embedTexts(device, texts));
}

/** The states after the last block and the norm. */
export function clipLastStates(root: Parameters, config: ClipConfig): TextEncoder<Tensor> {
  const p = textModel(root);
  const statesOf = hiddenStates(p, config, config.depth);
  const norm = finalNorm(p, config);
  root.skip("text_projection");
  return (device, texts) => normalise(statesOf(device, texts), norm);
}

/** The states before the last block, which is never downloaded. */
export function clipPenultimateStates(root: Parameters, config: ClipConfig): TextEncoder<Tensor> {
  const p = textModel(root);
  p.skip(`encoder.layers.${config.depth - 1}`, "final_layer_norm");
  root.skip("text_projection");
  return hiddenStates(p, config, config.depth - 1);
}

/** The states before the last block, and the projected vector that sums up each text. */
export function clipTextEncoder(root: Parameters, config: ClipConfig): TextEncoder<TextEmbeddings> {
  const p = textModel(root);
  const statesOf = hiddenStates(p, config, config.depth - 1);
  const lastBlock = causalBlocks(p, config, [config.depth - 1]);
  const norm = finalNorm(p, config);
  const project = root.biased(false).linear("text_projection", config.width, config.projection);
  return (device, texts) => {
    const states = statesOf(device, texts); // [G, L, C]
    const ends = texts.map((ids) => [config.pooledAt(ids)]);
    const last = gather(lastBlock(states), uploadIds(device, ends)); // [G, 1, C]
    return { states, pooled: linear(normalise(last, norm), project) };
  };
}
