/** Qwen3 (Yang et al., 2025) as a text encoder, under the names of transformers' Qwen3Model. */
import type { Tensor } from "../../device/device.ts";
import { channelRotations, headNorm } from "../../nn/heads.ts";
import { numbered, type Parameters, scoped, sequence } from "../../nn/layer.ts";
import { lineCells } from "../../nn/rope.ts";
import { mlpOf, type TransformerConfig } from "../../nn/transformer.ts";
import { attention } from "../../ops/attention.ts";
import { concatChannels } from "../../ops/bands.ts";
import { channelRope } from "../../ops/channel-rope.ts";
import { gather, range, scatter, transposeChannels, uploadIds } from "../../ops/indexing.ts";
import { linear } from "../../ops/matmul.ts";
import { normalise } from "../../ops/norm.ts";

export interface QwenConfig extends TransformerConfig {
  vocabSize: number;
  keyHeads: number;
  headWidth: number;
  epsilon: number;
  attentionBias: boolean;
  ropeBase: number;
}

/** What all of a pass's blocks share. */
interface Text {
  rotations: Tensor;
  /** [1, n]: the places of the tokens that are not padding, and their ranks. */
  places: Tensor;
  ranks: Tensor;
}

function block(p: Parameters, config: QwenConfig) {
  const { width, hidden, heads, keyHeads, headWidth, epsilon } = config;
  const norm = (name: string, size = width) => p.norm("rms", name, size, epsilon);
  const own = p.at("self_attn").biased(config.attentionBias);
  const inputNorm = norm("input_layernorm");
  const toQueries = own.linear("q_proj", width, heads * headWidth);
  const toKeys = own.linear("k_proj", width, keyHeads * headWidth);
  const toValues = own.linear("v_proj", width, keyHeads * headWidth);
  const queryNorm = norm("self_attn.q_norm", headWidth);
  const keyNorm = norm("self_attn.k_norm", headWidth);
  const out = own.linear("o_proj", heads * headWidth, width);
  const mlp = mlpOf({
    norm: norm("post_attention_layernorm"),
    up: p.stacked(width, { name: "mlp.gate_proj", of: hidden }, { name: "mlp.up_proj", of: hidden }),
    activation: "silu",
    glu: true,
    down: p.linear("mlp.down_proj", hidden, width),
  });

  function attend(x: Tensor, { rotations, places, ranks }: Text): Tensor {
    // Qwen pairs each channel with the one half a head away, and our RoPE pairs neighbours.
    const rotated = (y: Tensor): Tensor => channelRope(transposeChannels(y, 2, headWidth / 2), rotations, y.dim(2));
    const normed = normalise(x, inputNorm);
    const q = rotated(headNorm(linear(normed, toQueries), queryNorm)); // [1, L, heads·D]
    const k = { of: rotated(headNorm(linear(normed, toKeys), keyNorm)), offset: 0 }; // [1, L, keyHeads·D]
    const v = { of: linear(normed, toValues), offset: 0 };
    // Padding sees the whole text and no padding, not even itself. The text's own tokens see those before them.
    const seen = { keyHeads, keys: places.size };
    const attended = attention({ of: q, offset: 0 }, k, v, heads, headWidth, seen);
    const causal = attention({ of: gather(q, places), offset: 0 }, k, v, heads, headWidth, { ...seen, ranks });
    scatter(causal, places, attended);
    return linear(attended, out, { residual: x });
  }

  return (x: Tensor, text: Text): Tensor => mlp(scoped((y) => attend(y, text))(x), {});
}

/**
 * From embeddings [1, L, C], of which the first `length` are not padding, to [1, L, layers·C]: the states after each of
 * these numbers of blocks, side by side. Later blocks are never downloaded.
 */
export function qwenStates(p: Parameters, config: QwenConfig, layers: number[]) {
  const depth = Math.max(...layers);
  const blocks = numbered(p.biased(false).at("layers"), depth, (own) => block(own, config));
  p.skip("norm", ...range(config.depth - depth, depth).map((i) => `layers.${i}`));

  return (embedded: Tensor, length: number): Tensor => {
    const { device } = embedded;
    const text = {
      rotations: channelRotations(device, lineCells(embedded.dim(1)), [config.headWidth], config.ropeBase),
      places: uploadIds(device, [range(length)]),
      ranks: uploadIds(device, [range(length).map((place) => 2 * place)]),
    };
    const passes = blocks.map((own) => (x: Tensor) => own(x, text));
    const states: Tensor[] = [];
    for (const [i, end] of layers.entries())
      states.push(sequence(...passes.slice(layers[i - 1] ?? 0, end))(states.at(-1) ?? embedded));
    return states.reduce((left, right) => concatChannels(left, right));
  };
}
