/** The blocks of D-AR's tokenizer, in which each head's queries and keys pass a LayerNorm before RoPE. */
import type { Tensor } from "../../device/device.ts";
import { headNorm } from "../../nn/heads.ts";
import { type Layer, numbered, type Parameters } from "../../nn/layer.ts";
import { turnsBy } from "../../nn/rope.ts";
import { type BlockWeights, blocksOf, type Modulate } from "../../nn/transformer.ts";
import { channelRope } from "../../ops/channel-rope.ts";
import { add } from "../../ops/elementwise.ts";
import { gather, range, scatter, uploadIds } from "../../ops/indexing.ts";
import type { Norm } from "../../ops/norm.ts";
import { HEAD_WIDTH } from "../lone-files.ts";
import type { StackConfig } from "./config.ts";

/** Without a name, it has no weights. */
export const layerNorm = (p: Parameters, width: number, name?: string): Norm => p.norm("layer", name, width, 1e-6);

/** RoPE on [B, T, C], from each token's angles. A norm stands before it, so it cannot be a product's epilogue. */
export function headRotation(p: Parameters, angles: number[]): Layer {
  const turns = turnsBy(angles.flatMap((angle) => [angle, angle]));
  const table = p.table(turns, (2 * angles.length) / HEAD_WIDTH, HEAD_WIDTH, 2);
  return (x) => channelRope(x, table, x.dim(2));
}

/** On queries or keys [B, T, C]. */
export function normedHeads(p: Parameters, name: string, rotate: Layer = (x) => x): Layer {
  const norm = layerNorm(p, HEAD_WIDTH, name);
  return (x) => rotate(headNorm(x, norm));
}

/** On [B, T, 3C], in place. */
function qkNorm(p: Parameters, rotate?: Layer): Layer {
  const norms = [normedHeads(p, "q_norm", rotate), normedHeads(p, "k_norm", rotate)];
  return (qkv) => {
    const T = qkv.dim(1);
    const thirds = qkv.view(qkv.dim(0), 3 * T, qkv.dim(2) / 3);
    for (const [third, norm] of norms.entries())
      qkv.device.scope(() => {
        const rows = uploadIds(qkv.device, [range(T).map((token) => 3 * token + third)]);
        scatter(norm(gather(thirds, rows)), rows, thirds);
      });
    return qkv;
  };
}

/** `norms` come before the attention and the MLP. */
export function blockAt(p: Parameters, config: StackConfig, norms: [Norm, Norm], rotate?: Layer): BlockWeights {
  const { width, heads, hidden } = config;
  return {
    attention: {
      norm: norms[0],
      qkv: p.at("attention").stacked(width, ...["q", "k", "v"].map((name) => ({ name, of: width }))),
      adjust: qkNorm(p.at("attention"), rotate),
      out: p.linear("attention.proj", width, width),
      heads,
    },
    mlp: {
      norm: norms[1],
      up: p.linear("mlp.fc1", width, hidden),
      activation: "silu",
      down: p.linear("mlp.fc2", hidden, width),
    },
  };
}

/** Blocks with a learned gate per channel on each branch. They take x [B, T, C] and its rows' ranks. */
export function gatedBlocks(p: Parameters, config: StackConfig, rotate?: Layer) {
  const { width, depth } = config;
  const weights = numbered(p, depth, (own) =>
    blockAt(own, config, [layerNorm(own, width, "norm1"), layerNorm(own, width, "norm2")], rotate),
  );
  const blocks = blocksOf(weights);
  const gates = numbered(p, depth, (own) => [own.tensor("gate1", width), own.tensor("gate2", width)]);
  // Our gates multiply by one plus a value.
  const minusOne = p.table(Float32Array.of(-1), 1);
  const modulate: Modulate = (block) =>
    gates[block]?.map((gate) => ({ gate: { of: add(gate, minusOne), offset: 0 } })) as ReturnType<Modulate>;
  return (x: Tensor, ranks: number[]): Tensor => blocks(x, { ranks: uploadIds(x.device, [ranks]), modulate });
}
