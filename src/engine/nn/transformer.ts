import type { Tensor } from "../gpu/tensor.ts";
import { attention } from "../ops/attention.ts";
import { rope } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { type Layer, type Parameters, sequence } from "./layer.ts";

export interface TransformerConfig {
  width: number;
  heads: number;
  hidden: number;
}

/** [grid², headWidth / 2, 2]: (cos, sin) per position. Half of a head's pairs turn with the row, half with the column. */
export function rope2dTable(p: Parameters, grid: number, headWidth: number, base: number): Tensor {
  const perAxis = headWidth / 4;
  const table = Float32Array.from({ length: grid * grid * headWidth }, (_, i) => {
    const [position, pair] = [Math.floor(i / headWidth), (i % headWidth) >> 1];
    const coordinate = pair < perAxis ? Math.floor(position / grid) : position % grid;
    const angle = coordinate * base ** (-(pair % perAxis) / perAxis);
    return i % 2 ? Math.sin(angle) : Math.cos(angle);
  });
  return p.table(table, grid * grid, headWidth / 2, 2);
}

function selfAttention(p: Parameters, { width, heads }: TransformerConfig, rotations: Tensor): Layer {
  const norm = p.layerNorm("norm", width);
  const toQkv = p.linear("qkv", width, 3 * width);
  const out = p.linear("out", width, width);
  return (x) => {
    const qkv = linear(normalise(x, norm), toQkv); // [B, T, 3C]
    rope(qkv, rotations, 2 * width);
    const part = (index: number) => ({ of: qkv, offset: index * width });
    return linear(attention(part(0), part(1), part(2), heads, width / heads), out, { residual: x });
  };
}

function feedForward(p: Parameters, { width, hidden }: TransformerConfig): Layer {
  const norm = p.layerNorm("norm", width);
  const up = p.linear("up", width, hidden);
  const down = p.linear("down", hidden, width);
  return (x) => linear(linear(normalise(x, norm), up, { activation: "silu" }), down, { residual: x });
}

/** A pre-norm, bidirectional block on [B, T, C]. */
export const transformerBlock = (p: Parameters, config: TransformerConfig, rotations: Tensor): Layer =>
  sequence(selfAttention(p.at("attention"), config, rotations), feedForward(p.at("mlp"), config));
