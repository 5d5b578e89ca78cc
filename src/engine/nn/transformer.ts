/** The transformer block that all methods share. Its twin is training/transformer.py. */
import type { Columns, Tensor } from "../gpu/tensor.ts";
import { attention } from "../ops/attention.ts";
import { linear } from "../ops/matmul.ts";
import { assignSlots, type Merging, merge, unmerge } from "../ops/merge.ts";
import { normalise } from "../ops/norm.ts";
import { append, rope } from "../ops/rope.ts";
import type { KvCache } from "./cache.ts";
import { numbered, type Parameters, scoped, sequence } from "./layer.ts";

export interface TransformerConfig {
  width: number;
  depth: number;
  heads: number;
  hidden: number;
  ropeBase: number;
}

/** AdaLN for one branch, with a row per picture or per token. */
interface Modulation {
  /** C scales and then C shifts, after the branch's norm. */
  affine?: Columns;
  /** The branch's output is multiplied by one plus this. */
  gate?: Columns;
}

/** From a block's number and input to its attention's modulation and its MLP's. */
export type Modulate = (block: number, x: Tensor) => [Modulation, Modulation];

/** What one pass asks of the blocks, beyond the plain computation. */
export interface Extras {
  /** In place of the blocks' own, for rows that stand elsewhere. */
  rotations?: Tensor;
  /** Which rows see which, as `attention` reads them. By default, all see all. */
  ranks?: Tensor;
  modulate?: Modulate;
  /** By block. */
  mergings?: Merging[];
  cache?: KvCache;
  /** With a cache: how many of the pass's first rows it keeps. */
  keep?: number;
  /** With a cache: for keys that stand elsewhere than their rows' queries. */
  keyRotations?: Tensor;
  /** With a cache: the pass computes only queries, and attends to what is held. */
  stale?: boolean;
}

/** From [B, depth·4·C]: per block, a scale and a shift for the attention and then for the MLP. */
export const modulateBy =
  (of: Tensor, width: number): Modulate =>
  (block) => [{ affine: { of, offset: 4 * block * width } }, { affine: { of, offset: (4 * block + 2) * width } }];

function selfAttention(p: Parameters, { width, heads }: TransformerConfig) {
  const norm = p.layerNorm("norm", width);
  const toQkv = p.linear("qkv", width, 3 * width);
  const toQueries = { ...toQkv, outputs: width }; // The same matrix's first rows.
  const out = p.linear("out", width, width);

  function attend(x: Tensor, rotations: Tensor, block: number, { cache, stale, ranks, keyRotations }: Extras): Tensor {
    const held = cache?.blocks[block];
    const fresh = linear(x, stale ? toQueries : toQkv); // [B, T, C or 3C]
    if (cache && held && !stale) append(fresh, rotations, keyRotations ?? rotations, held, cache.length);
    else rope(fresh, rotations, Math.min(2 * width, fresh.dim(2)));
    const k = held ? { of: held, offset: 0 } : { of: fresh, offset: width };
    const keys = (cache?.length ?? 0) + (stale ? 0 : x.dim(1));
    return attention({ of: fresh, offset: 0 }, k, { ...k, offset: k.offset + width }, heads, width / heads, {
      keys,
      ranks,
    });
  }

  return (x: Tensor, rotations: Tensor, block: number, { affine, gate }: Modulation, extras: Extras): Tensor => {
    const [normed, merging] = [normalise(x, norm, affine), extras.mergings?.[block]];
    if (!merging) return linear(attend(normed, rotations, block, extras), out, { residual: x, gate });
    const slots = assignSlots(x, merging);
    // Averaged rotations are no longer rotations, and are left so.
    return unmerge(linear(attend(merge(normed, slots), merge(rotations, slots), block, {}), out), slots, x);
  };
}

function feedForward(p: Parameters, { width, hidden }: TransformerConfig) {
  const norm = p.layerNorm("norm", width);
  const up = p.linear("up", width, hidden);
  const down = p.linear("down", hidden, width);
  return (x: Tensor, { affine, gate }: Modulation): Tensor =>
    linear(linear(normalise(x, norm, affine), up, { activation: "silu" }), down, { residual: x, gate });
}

export type Blocks = (x: Tensor, extras?: Extras) => Tensor;

/** Pre-norm blocks on [B, T, C]. */
export function transformerBlocks(p: Parameters, config: TransformerConfig, rotations: Tensor): Blocks {
  const blocks = numbered(p, config.depth, (block) => ({
    attend: selfAttention(block.at("attention"), config),
    mlp: feedForward(block.at("mlp"), config),
  }));
  return (input, extras = {}) => {
    const layers = blocks.map(({ attend, mlp }, i) => (x: Tensor): Tensor => {
      const [first, second] = extras.modulate?.(i, x) ?? [{}, {}];
      return mlp(scoped((x) => attend(x, extras.rotations ?? rotations, i, first, extras))(x), second);
    });
    const output = sequence(...layers)(input);
    if (extras.cache) extras.cache.length += extras.keep ?? 0;
    return output;
  };
}
