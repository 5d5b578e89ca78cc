/** The parts of diffusers' transformer blocks, under its names. */
import type { Tensor } from "../device/device.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import type { AttentionWeights, MlpWeights } from "../nn/transformer.ts";
import { attention } from "../ops/attention.ts";
import { linear } from "../ops/matmul.ts";
import { type Norm, normalise } from "../ops/norm.ts";

/** diffusers' `Attention`, among the tokens themselves. `bias` may overrule `p` for the queries, keys and values. */
export const attentionAt = (p: Parameters, norm: Norm, heads: number, bias?: boolean): AttentionWeights => ({
  norm,
  qkv: (bias === undefined ? p : p.biased(bias)).stacked(
    norm.gain.size,
    ...["to_q", "to_k", "to_v"].map((name) => ({ name, of: norm.gain.size })),
  ),
  out: p.linear("to_out.0", norm.gain.size, norm.gain.size),
  heads,
});

/**
 * The same, from x [B, ..., C] to a text [G, L, textWidth], with its norm before it and x added after. A branch's
 * pictures all read the same text, so their tokens attend to it as one sequence. `table` modulates the norm.
 */
export function crossAttention(p: Parameters, norm: Norm, heads: number, textWidth: number, bias?: boolean) {
  const C = norm.gain.size;
  const projections = bias === undefined ? p : p.biased(bias);
  const toQueries = projections.linear("to_q", C, C);
  const toKeysAndValues = projections.stacked(textWidth, { name: "to_k", of: C }, { name: "to_v", of: C });
  const out = p.linear("to_out.0", C, C);
  return (text: Tensor, table?: Tensor): Layer => {
    const of = linear(text, toKeysAndValues);
    const G = text.dim(0);
    return (x) => {
      const queries = linear(normalise(x, norm, table && { of: table, offset: 0 }), toQueries);
      const q = { of: queries.view(G, x.size / (G * C), C), offset: 0 };
      const attended = attention(q, { of, offset: 0 }, { of, offset: C }, heads, C / heads);
      return linear(attended.view(...x.shape), out, { residual: x });
    };
  };
}

/** diffusers' `FeedForward` with GEGLU: the first half of its projection multiplies the activations of the second. */
export function gegluAt(p: Parameters, norm: Norm, hidden: number): MlpWeights {
  const C = norm.gain.size;
  const half = { name: "net.0.proj", of: 2 * hidden, count: hidden };
  return {
    norm,
    up: p.stacked(C, { ...half, from: hidden }, half),
    activation: "exactGelu",
    glu: true,
    down: p.linear("net.2", hidden, C),
  };
}
