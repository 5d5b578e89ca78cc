/** aMUSEd's U-ViT (Patil et al., 2024), under the names of diffusers' UVit2DModel. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, numbered, type Parameters, sequence } from "../../nn/layer.ts";
import { timestepEmbedding } from "../../nn/timesteps.ts";
import { mlpOf, selfAttention, type TransformerConfig } from "../../nn/transformer.ts";
import { activate, depthToSpace, embed, modulate } from "../../ops/elementwise.ts";
import { range, repeat, scatter, uploadIds } from "../../ops/indexing.ts";
import { depthwise, responseNorm } from "../../ops/maps.ts";
import { conv, linear } from "../../ops/matmul.ts";
import type { Affine } from "../../ops/matrix.ts";
import type { Merging } from "../../ops/merge.ts";
import { type Norm, normalise } from "../../ops/norm.ts";
import { attentionAt, crossAttention, gegluAt } from "../attention.ts";
import type { TextEmbeddings } from "../clip/text-encoder.ts";

export interface UVitConfig extends TransformerConfig {
  /** The side of the token grid. */
  grid: number;
  /** The embedding table's rows and width. Of those rows, only the codes' and the mask's are ever read. */
  vocabSize: number;
  embedding: number;
  codes: number;
  mask: number;
  /** The convolutional stages at both ends. */
  outer: { width: number; depth: number; heads: number };
  /** Whether the transformer works at half the grid's side. */
  halved: boolean;
  /** The widths of the text's states, of its pooled vector, and of each of the five numbers' sinusoids. */
  text: number;
  pooled: number;
  micro: number;
  bias: boolean;
  epsilon: number;
  affine: boolean;
}

/** Per guidance branch: the text [G, L, C], and the pooled condition after its SiLU [G, 1, C]. */
interface Conditioning {
  text: Tensor;
  condition: Tensor;
}

/** Does once whatever depends on the text alone, and gives the layer that each step then runs. */
type Prompted<Result = Layer> = (context: Conditioning) => Result;

const rms = (p: Parameters, name: string, width: number, { affine, epsilon }: UVitConfig): Norm =>
  p.norm("rms", affine ? name : undefined, width, epsilon);

function convNext(p: Parameters, config: UVitConfig): Prompted {
  const C = config.outer.width;
  const window = p.tensor("depthwise.weight", C, 1, 3, 3);
  const bias = p.bias("depthwise", C);
  const norm = rms(p, "norm", C, config);
  const toTable = p.linear("cond_embeds_mapper", config.width, 2 * C);
  const up = p.linear("channelwise_linear_1", C, 4 * C);
  const down = p.linear("channelwise_linear_2", 4 * C, C);
  const response = (name: string): Tensor => p.tensor(`channelwise_norm.${name}`, 1, 1, 1, 4 * C);
  const gamma = response("gamma");
  const beta = response("beta");
  return ({ condition }) => {
    const table = linear(condition, toTable);
    return (x) => {
      const wide = linear(normalise(depthwise(x, window, bias), norm), up, { activation: "exactGelu" });
      return modulate(linear(responseNorm(wide, gamma, beta), down, { residual: x }), table);
    };
  };
}

/** Both of its attentions read the text. Its norms follow none of the model's settings. */
function textBlock(p: Parameters, { width, outer: { width: C, heads } }: UVitConfig): Prompted {
  const narrow = width === C ? undefined : p.linear("kv_mapper", width, C);
  const both = [1, 2].map((i) => crossAttention(p.at(`attn${i}`), p.norm("rms", `norm${i}`, C, 1e-6), heads, C));
  return ({ text }) => {
    const own = narrow ? linear(activate(text, "silu"), narrow) : text;
    return sequence(...both.map((attend) => attend(own)));
  };
}

function outerStage(p: Parameters, config: UVitConfig): Prompted {
  const layers = range(config.outer.depth).flatMap((i) => [
    convNext(p.at("res_blocks").at(i), config),
    textBlock(p.at("attention_blocks").at(i), config),
  ]);
  return (context) => sequence(...layers.map((layer) => layer(context)));
}

function innerBlock(p: Parameters, block: number, config: UVitConfig): Prompted<(mergings: Merging[]) => Layer> {
  const { width: C, heads, hidden } = config;
  const norm = (i: number): Norm =>
    p.norm(i < 3 ? "rms" : "layer", config.affine ? `norm${i}.norm` : undefined, C, config.epsilon);
  const toTables = [1, 2, 3].map((i) => p.linear(`norm${i}.linear`, C, 2 * C));
  const attend = selfAttention(attentionAt(p.at("attn1"), norm(1), heads));
  const crossAttend = crossAttention(p.at("attn2"), norm(2), heads, C);
  const mlp = mlpOf(gegluAt(p.at("ff"), norm(3), hidden));
  return ({ text, condition }) => {
    const [first, second, third] = toTables.map((layer) => linear(condition, layer)) as [Tensor, Tensor, Tensor];
    const read = crossAttend(text, second);
    return (mergings) =>
      sequence(
        (x) => attend(x, { affine: { of: first, offset: 0 } }, block, { mergings }),
        read,
        (x) => mlp(x, { affine: { of: third, offset: 0 } }),
      );
  };
}

/** The text, and the five numbers that aMUSEd is also told, to what every layer is conditioned on. */
function conditioningOf(p: Parameters, config: UVitConfig): (text: TextEmbeddings, numbers: number[]) => Conditioning {
  const { width: C, pooled: P, micro } = config;
  const project = p.linear("encoder_proj", config.text, C);
  const norm = rms(p, "encoder_proj_layer_norm", C, config);
  const first = p.linear("cond_embed.linear_1", P + 5 * micro, C);
  const second = p.linear("cond_embed.linear_2", C, C);
  return ({ states, pooled }, numbers) => {
    const { device } = pooled;
    const G = pooled.dim(0);
    const row = [...Array<number>(P).fill(0), ...numbers.flatMap((number) => timestepEmbedding(number, micro))];
    const joined = device.upload(Float32Array.from(range(G).flatMap(() => row)), [G, row.length]);
    scatter(pooled.view(G, P), uploadIds(device, [range(P)]), joined);
    const hidden = linear(joined.view(G, 1, row.length), first, { activation: "silu" });
    return {
      text: normalise(linear(states, project), norm),
      condition: linear(hidden, second, { activation: "silu" }),
    };
  };
}

/** A transposed convolution of window and stride 2, as a linear layer before `depthToSpace`. */
function doubling(p: Parameters, C: number, biased: boolean): Affine {
  const stored = p.values("weight", C, C, 2, 2); // [inputs, outputs, 2, 2]
  const byCorner = stored.map((_, i) => {
    const row = Math.floor(i / C);
    return stored[4 * ((i % C) * C + (row % C)) + Math.floor(row / C)] as number;
  }); // [2, 2, outputs, inputs]
  const biases = biased ? p.values("bias", C) : new Float32Array(C);
  const bias = Float32Array.from({ length: 4 * C }, (_, i) => biases[i % C] as number);
  return { ...p.matrix(byCorner, 4 * C, C), bias: p.table(bias, 4 * C) };
}

function resampling(p: Parameters, config: UVitConfig): [halve: Layer, double: Layer] {
  if (!config.halved) return [sequence(), sequence()];
  const C = config.outer.width;
  const down = p.at("down_block.downsample");
  const up = p.at("up_block.upsample");
  const before = rms(down, "norm", C, config);
  const halve = down.conv("conv", C, C, 2);
  const after = rms(up, "norm", C, config);
  const double = doubling(up.at("conv"), C, config.bias);
  return [
    (x) => conv(normalise(x, before), halve, { stride: 2 }),
    (x) => depthToSpace(linear(normalise(x, after), double), 2),
  ];
}

/** From ids [B, T], in which `codes` is the mask, to logits [G·B, T, codes]. */
export type UVit = (tokens: Tensor, mergings?: Merging[]) => Tensor;

export function uvit(p: Parameters, config: UVitConfig): (text: TextEmbeddings, numbers: number[]) => UVit {
  const { width: C, embedding: E, codes, outer } = config;
  const rows = { name: "embed.embeddings", of: config.vocabSize };
  const table = p.stackedEmbedding(E, { ...rows, count: codes }, { ...rows, from: config.mask, count: 1 });
  const normed = (name: string, width: number, layer: Affine): Layer => {
    const norm = rms(p, name, width, config);
    return (x) => linear(normalise(x, norm), layer);
  };
  const stem = normed("embed.layer_norm", E, p.conv("embed.conv", E, outer.width, 1));
  const widen = normed("project_to_hidden_norm", outer.width, p.linear("project_to_hidden", outer.width, C));
  const narrow = normed("project_from_hidden_norm", C, p.linear("project_from_hidden", C, outer.width));
  const mix = p.conv("mlm_layer.conv1", outer.width, E, 1);
  const head = normed("mlm_layer.layer_norm", E, p.conv("mlm_layer.conv2", E, codes, 1));
  const prepare = conditioningOf(p, config);
  const [halve, double] = resampling(p, config);
  const first = outerStage(p.at("down_block"), config);
  const last = outerStage(p.at("up_block"), config);
  const inner = numbered(p.at("transformer_layers"), config.depth, (own, i) => innerBlock(own, i, config));

  return (text, numbers) => {
    const context = prepare(text, numbers);
    const descend = first(context);
    const blocks = inner.map((block) => block(context));
    const ascend = last(context);
    return (tokens, mergings = []) => {
      const G = context.text.dim(0);
      const B = tokens.dim(0);
      const T = tokens.dim(1);
      const side = Math.sqrt(T);
      const S = side / (config.halved ? 2 : 1);
      return sequence(
        (x) => halve(stem(embed(x, table))), // [G·B, S, S, outer]
        descend,
        (x) => widen(x.view(G * B, S * S, outer.width)), // [G·B, S², C]
        ...blocks.map((block) => block(mergings)),
        (x) => ascend(narrow(x).view(G * B, S, S, outer.width)),
        (x) => head(linear(double(x), mix)).view(G * B, T, codes),
      )(repeat(tokens.view(B, side, side), G));
    };
  };
}
