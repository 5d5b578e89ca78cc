import { type AttentionVariant, attentionKernel } from "../../wgsl/attention.ts";
import { type Columns, expectShapes, type Tensor } from "../gpu/tensor.ts";

/** Four keys and four values of this width fill the default workgroup memory. */
const MAX_HEAD_WIDTH = 512;

/** softmax(q·kᵀ / √d)·v for each head: [B, queries, heads·d]. */
export function attention(q: Columns, k: Columns, v: Columns, heads: number, headWidth: number): Tensor {
  const { gpu } = q.of;
  const [batch, queries, keys, width] = [q.of.dim(0), q.of.dim(1), k.of.dim(1), heads * headWidth];
  const fits = [q, k, v].every(({ of, offset }) => of.dim(0) === batch && offset + width <= of.dim(2));
  expectShapes(
    fits && v.of.dim(1) === keys && headWidth <= MAX_HEAD_WIDTH,
    "Attention",
    q.of.shape,
    k.of.shape,
    v.of.shape,
  );

  const aligned = [q, k, v].every(({ of, offset }) => (offset | of.dim(2) | headWidth) % 4 === 0);
  const variant: AttentionVariant =
    gpu.info.profile === "hardware"
      ? { route: "workgroup", threads: 32, queriesPerThread: 1, headWidth, aligned }
      : {
          route: gpu.info.subgroups ? "broadcast" : "direct",
          threads: 4,
          queriesPerThread: headWidth <= 32 ? 4 : headWidth <= 80 ? 2 : 1,
          headWidth,
          aligned,
        };
  const out = gpu.empty([batch, queries, width]);
  gpu.dispatch(
    attentionKernel(variant),
    { q: q.of, k: k.of, v: v.of, out },
    {
      heads,
      queries,
      keys,
      scale: headWidth ** -0.5,
      ...{ q_offset: q.offset, k_offset: k.offset, v_offset: v.offset },
      ...{ q_stride: q.of.dim(2), k_stride: k.of.dim(2), v_stride: v.of.dim(2) },
    },
    batch * heads * Math.ceil(queries / (variant.threads * variant.queriesPerThread)),
  );
  return out;
}
