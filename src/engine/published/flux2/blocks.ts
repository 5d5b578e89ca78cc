/**
 * FLUX.2's two kinds of block, under diffusers' names. In a double block the text and the pictures have weights of
 * their own, and meet only in the attention. A single block takes them as one sequence, with its MLP beside its attention.
 */
import type { Tensor } from "../../device/device.ts";
import { headNorm } from "../../nn/heads.ts";
import type { Parameters } from "../../nn/layer.ts";
import { type Modulation, mlpOf } from "../../nn/transformer.ts";
import { attention } from "../../ops/attention.ts";
import { concatChannels } from "../../ops/bands.ts";
import { channelRope } from "../../ops/channel-rope.ts";
import { linear } from "../../ops/matmul.ts";
import type { Affine } from "../../ops/matrix.ts";
import { type Norm, normalise } from "../../ops/norm.ts";
import { concatTokens, inChunks, sliceTokens } from "../../ops/sequences.ts";

export interface BlockConfig {
  width: number;
  heads: number;
  hidden: number;
  epsilon: number;
}

/** Of the text's stream and the pictures'. */
export type Both<T> = [text: T, image: T];

/** For the attention, and for the MLP. */
export type StreamModulation = [Modulation, Modulation];

/** Three products, since at 1,024 px the three together would be more than a kernel may bind. */
interface Projections {
  q: Affine;
  k: Affine;
  v: Affine;
  queryNorm: Norm;
  keyNorm: Norm;
}

/** Among all the streams' tokens, each [1, T, C] and normalised already: [1, ΣT, C]. */
function jointAttention(streams: [Tensor, Projections][], rotations: Tensor, heads: number): Tensor {
  const { device } = rotations;
  const headWidth = rotations.dim(1);
  const joined = (project: (x: Tensor, by: Projections) => Tensor) => ({
    of: device.scope(() => concatTokens(...streams.map(([x, by]) => project(x, by)))),
    offset: 0,
  });
  return device.scope(() => {
    const q = joined((x, by) => headNorm(linear(x, by.q), by.queryNorm));
    const k = joined((x, by) => headNorm(linear(x, by.k), by.keyNorm));
    const v = joined((x, by) => linear(x, by.v));
    for (const { of } of [q, k]) channelRope(of, rotations, heads * headWidth);
    return attention(q, k, v, heads, headWidth);
  });
}

const TEXT_NAMES = {
  q: "attn.add_q_proj",
  k: "attn.add_k_proj",
  v: "attn.add_v_proj",
  queryNorm: "attn.norm_added_q",
  keyNorm: "attn.norm_added_k",
  out: "attn.to_add_out",
  mlp: "ff_context",
};
const IMAGE_NAMES: typeof TEXT_NAMES = {
  q: "attn.to_q",
  k: "attn.to_k",
  v: "attn.to_v",
  queryNorm: "attn.norm_q",
  keyNorm: "attn.norm_k",
  out: "attn.to_out.0",
  mlp: "ff",
};

/** One half of a double block. */
function stream(p: Parameters, names: typeof TEXT_NAMES, config: BlockConfig, norm: Norm) {
  const { width: C, heads, hidden, epsilon } = config;
  const projections: Projections = {
    q: p.linear(names.q, C, C),
    k: p.linear(names.k, C, C),
    v: p.linear(names.v, C, C),
    queryNorm: p.norm("rms", names.queryNorm, C / heads, epsilon),
    keyNorm: p.norm("rms", names.keyNorm, C / heads, epsilon),
  };
  const out = p.linear(names.out, C, C);
  const up = p.linear(`${names.mlp}.linear_in`, C, 2 * hidden);
  const mlp = mlpOf({ norm, up, activation: "silu", glu: true, down: p.linear(`${names.mlp}.linear_out`, hidden, C) });
  return {
    before: (x: Tensor, [{ affine }]: StreamModulation): [Tensor, Projections] => [
      normalise(x, norm, affine),
      projections,
    ],
    after: (x: Tensor, attended: Tensor, [{ gate }, second]: StreamModulation): Tensor =>
      inChunks(x, 2 * hidden, (chunkOf) => mlp(linear(chunkOf(attended), out, { gate, residual: chunkOf(x) }), second)),
  };
}

/** `norm` has no weights, so all blocks share one. */
export function doubleBlock(p: Parameters, config: BlockConfig, norm: Norm) {
  const ofText = stream(p, TEXT_NAMES, config, norm);
  const ofImage = stream(p, IMAGE_NAMES, config, norm);
  return (
    [text, image]: Both<Tensor>,
    [forText, forImage]: Both<StreamModulation>,
    rotations: Tensor,
  ): Both<Tensor> => {
    const L = text.dim(1);
    const attended = text.device.scope(() =>
      jointAttention([ofText.before(text, forText), ofImage.before(image, forImage)], rotations, config.heads),
    ); // [1, L + T, C]
    return [
      ofText.after(text, sliceTokens(attended, [0, L]), forText),
      ofImage.after(image, sliceTokens(attended, [L, attended.dim(1)]), forImage),
    ];
  };
}

export function singleBlock(p: Parameters, config: BlockConfig, norm: Norm) {
  const { width: C, heads, hidden, epsilon } = config;
  const rows = (from: number, count: number): Affine =>
    p.stacked(C, { name: "attn.to_qkv_mlp_proj", of: 3 * C + 2 * hidden, from, count });
  const projections: Projections = {
    q: rows(0, C),
    k: rows(C, C),
    v: rows(2 * C, C),
    queryNorm: p.norm("rms", "attn.norm_q", C / heads, epsilon),
    keyNorm: p.norm("rms", "attn.norm_k", C / heads, epsilon),
  };
  const up = rows(3 * C, 2 * hidden);
  const out = p.linear("attn.to_out", C + hidden, C);
  return (x: Tensor, { affine, gate }: Modulation, rotations: Tensor): Tensor => {
    const normed = normalise(x, norm, affine);
    const attended = jointAttention([[normed, projections]], rotations, heads);
    return inChunks(x, Math.max(2 * hidden, C + hidden), (chunkOf) => {
      const activated = linear(chunkOf(normed), up, { activation: "silu", glu: true }); // [1, n, hidden]
      return linear(concatChannels(chunkOf(attended), activated), out, { gate, residual: chunkOf(x) });
    });
  };
}
