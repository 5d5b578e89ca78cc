/** The published DiT (Peebles and Xie, 2023), under the names of diffusers' DiTTransformer2DModel. */
import type { Activation } from "../../../wgsl/activations.ts";
import type { Tensor } from "../../device/device.ts";
import { numbered, type Parameters, type Rows } from "../../nn/layer.ts";
import { timestepEmbedding } from "../../nn/timesteps.ts";
import { blocksOf, type ForwardOptions, gatedAt, type Modulate, type TransformerConfig } from "../../nn/transformer.ts";
import { activate, add, depthToSpace, embed } from "../../ops/elementwise.ts";
import { range, repeat } from "../../ops/indexing.ts";
import { conv, linear } from "../../ops/matmul.ts";
import { normalise } from "../../ops/norm.ts";
import { adaLn } from "../ada-ln.ts";
import { attentionAt } from "../attention.ts";
import { embeddingMlp } from "../time-embedding.ts";

export interface DitConfig extends TransformerConfig {
  /** The latents' side and channels, and the channels that it predicts, of which only the first `latent` are used. */
  side: number;
  latent: number;
  outputs: number;
  patch: number;
  classes: number;
  activation: Activation;
  attentionBias: boolean;
  /** Of the norm before each MLP. The others have 1e-6, and no weights. */
  epsilon: number;
  affine: boolean;
}

const TIME_WIDTH = 256;
const EPSILON = 1e-6;

/** From the time's sinusoids [1, 1, F] and classes [N, 1], of which 0 is none, to [N, 1, C] after a SiLU. */
function embedder(p: Parameters, { width: C, classes }: DitConfig): (time: Tensor, labels: Tensor) => Tensor {
  const embedTime = embeddingMlp(p.at("timestep_embedder"), TIME_WIDTH, C);
  const rows = { name: "class_embedder.embedding_table", of: classes + 1 };
  const table = p.stackedEmbedding(C, { ...rows, from: classes, count: 1 }, { ...rows, count: classes });
  return (time, labels) => activate(add(embedTime(time), embed(labels, table)), "silu");
}

function block(p: Parameters, config: DitConfig) {
  const { width: C, heads, hidden, activation } = config;
  const attention = attentionAt(p.at("attn1"), p.norm("layer", undefined, C, EPSILON), heads, config.attentionBias);
  const norm = p.norm("layer", config.affine ? "norm3" : undefined, C, config.epsilon);
  return {
    attention,
    mlp: { norm, up: p.linear("ff.net.0.proj", C, hidden), activation, down: p.linear("ff.net.2", hidden, C) },
    conditionOf: embedder(p.at("norm1.emb"), config),
    toTable: adaLn(p, "norm1.linear", C, 6),
  };
}

/** [S·S, C]: sines and then cosines of the column, and the same of the row. */
function sincosPositions(S: number, C: number): Float32Array<ArrayBuffer> {
  const waves = range(S)
    .map((i) => timestepEmbedding(i, C / 2))
    .map((own) => [...own.slice(C / 4), ...own.slice(0, C / 4)]);
  return Float32Array.from(waves.flatMap((row) => waves.flatMap((column) => [...column, ...row])));
}

/** From latents [B, side², latent], a time, and classes [G, B] to the prediction [G·B, side², latent]. */
export function ditTransformer(p: Parameters, config: DitConfig) {
  const { width: C, heads, side, latent, outputs, patch } = config;
  const S = side / patch;
  const T = S * S;
  const toPatches = p.conv("pos_embed.proj", latent, C, patch);
  const positions = p.table(sincosPositions(S, C), S, S, C);
  const weights = numbered(p.at("transformer_blocks"), config.depth, (own) => block(own, config));
  const blocks = blocksOf(weights);
  // A cache turns each key as it stores it. These turn by nothing.
  const identityRope = p.table(
    Float32Array.from(range((T * C) / heads), (i) => 1 - (i % 2)),
    1,
    T,
    C / heads,
  );
  const norm = p.norm("layer", undefined, C, EPSILON);
  const toTable = adaLn(p, "proj_out_1", C, 2);
  const pixel = (i: number): Rows => ({
    name: "proj_out_2",
    of: patch ** 2 * outputs,
    from: i * outputs,
    count: latent,
  });
  const head = p.stacked(C, ...range(patch ** 2).map(pixel));

  return (z: Tensor, t: number, classes: Tensor, extras: ForwardOptions = {}): Tensor => {
    const { device } = z;
    const G = classes.dim(0);
    const B = z.dim(0);
    const time = device.upload(Float32Array.from(timestepEmbedding(t, TIME_WIDTH, 1)), [1, 1, TIME_WIDTH]);
    const conditions = weights.map(({ conditionOf }) => device.scope(() => conditionOf(time, classes.view(G * B, 1))));
    const modulate: Modulate = (i) => {
      const of = linear(conditions[i] as Tensor, (weights[i] as (typeof weights)[number]).toTable); // [G·B, 1, 6C]
      return [gatedAt(of, 0, C), gatedAt(of, 3 * C, C)];
    };
    const placed = add(conv(z.view(B, side, side, latent), toPatches, { stride: patch }), positions); // [B, S, S, C]
    const hidden = blocks(repeat(placed.view(B, T, C), G), {
      ...extras,
      modulate,
      rotations: extras.cache && identityRope,
    });
    const patches = linear(normalise(hidden, norm, { of: linear(conditions[0] as Tensor, toTable), offset: 0 }), head);
    return depthToSpace(patches.view(G * B, S, S, patch ** 2 * latent), patch).view(G * B, side * side, latent);
  };
}
