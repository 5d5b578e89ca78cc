/** The transformer block that token generators share. Its twin is training/transformer.py. */
import type { Columns, Tensor } from "../gpu/tensor.ts";
import { attention } from "../ops/attention.ts";
import { rope } from "../ops/elementwise.ts";
import { linear } from "../ops/matmul.ts";
import { assignSlots, type Merging, merge, unmerge } from "../ops/merge.ts";
import { normalise } from "../ops/norm.ts";
import { numbered, type Parameters, sequence } from "./layer.ts";

export interface TransformerConfig {
  grid: number;
  width: number;
  depth: number;
  heads: number;
  hidden: number;
  ropeBase: number;
}

/** One block's keys and values, kept from pass to pass. */
export interface KeyValues {
  /** [B, T, 3C] */
  qkv: Tensor;
  /** If so, the pass computes only queries, and reads the keys and values of an earlier one. */
  stale: boolean;
}

/** What one pass asks of the blocks, beyond the plain computation. Lists are by block. */
export interface Extras {
  /** [B, depth·4·C]: per block, a scale and a shift after the attention's norm, then after the MLP's. */
  modulation?: Tensor;
  mergings?: Merging[];
  caches?: KeyValues[];
}

/** [grid², headWidth]: (cos, sin) per pair of channels. Half of a head's pairs turn with the row, half with the column. */
export function rope2dTable(p: Parameters, { grid, width, heads, ropeBase }: TransformerConfig): Tensor {
  const headWidth = width / heads;
  const perAxis = headWidth / 4;
  const table = Float32Array.from({ length: grid * grid * headWidth }, (_, i) => {
    const [position, pair] = [Math.floor(i / headWidth), (i % headWidth) >> 1];
    const coordinate = pair < perAxis ? Math.floor(position / grid) : position % grid;
    const angle = coordinate * ropeBase ** (-(pair % perAxis) / perAxis);
    return i % 2 ? Math.sin(angle) : Math.cos(angle);
  });
  return p.table(table, grid * grid, headWidth);
}

function selfAttention(p: Parameters, { width, heads }: TransformerConfig, rotations: Tensor) {
  const norm = p.layerNorm("norm", width);
  const toQkv = p.linear("qkv", width, 3 * width);
  const toQueries = { ...toQkv, outputs: width }; // The same matrix's first rows.
  const out = p.linear("out", width, width);

  function attend(x: Tensor, turns: Tensor, cache?: KeyValues): Tensor {
    const fresh = cache?.stale ? linear(x, toQueries) : linear(x, toQkv, { into: cache?.qkv });
    rope(fresh, turns, Math.min(2 * width, fresh.dim(2)));
    const held = (part: number): Columns => ({ of: cache?.qkv ?? fresh, offset: part * width });
    return attention({ of: fresh, offset: 0 }, held(1), held(2), heads, width / heads);
  }

  return (x: Tensor, modulation?: Columns, merging?: Merging, cache?: KeyValues): Tensor => {
    const normed = normalise(x, norm, modulation);
    if (!merging) return linear(attend(normed, rotations, cache), out, { residual: x });
    const slots = assignSlots(x, merging);
    // Averaged rotations are no longer rotations, and are left so.
    return unmerge(linear(attend(merge(normed, slots), merge(rotations, slots)), out), slots, x);
  };
}

function feedForward(p: Parameters, { width, hidden }: TransformerConfig) {
  const norm = p.layerNorm("norm", width);
  const up = p.linear("up", width, hidden);
  const down = p.linear("down", hidden, width);
  return (x: Tensor, modulation?: Columns): Tensor =>
    linear(linear(normalise(x, norm, modulation), up, { activation: "silu" }), down, { residual: x });
}

/** Pre-norm, bidirectional blocks on [B, T, C]. */
export function transformerBlocks(p: Parameters, config: TransformerConfig): (x: Tensor, extras?: Extras) => Tensor {
  const rotations = rope2dTable(p, config);
  const blocks = numbered(p, config.depth, (block) => ({
    attend: selfAttention(block.at("attention"), config, rotations),
    mlp: feedForward(block.at("mlp"), config),
  }));
  return (input, { modulation, mergings, caches } = {}) => {
    const afterNorm = (n: number): Columns | undefined =>
      modulation && { of: modulation, offset: 2 * n * config.width };
    const layers = blocks.flatMap(({ attend, mlp }, i) => [
      (x: Tensor) => attend(x, afterNorm(2 * i), mergings?.[i], caches?.[i]),
      (x: Tensor) => mlp(x, afterNorm(2 * i + 1)),
    ]);
    return sequence(...layers)(input);
  };
}
