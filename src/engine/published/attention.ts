import type { Parameters } from "../nn/layer.ts";
import type { AttentionWeights } from "../nn/transformer.ts";
import type { Norm } from "../ops/norm.ts";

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
