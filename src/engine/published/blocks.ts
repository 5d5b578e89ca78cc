/** The convolutional blocks that diffusers' autoencoders and U-Nets share, under its names. They take one picture, in bands. */
import type { Tensor } from "../device/device.ts";
import { type Layer, numbered, type Parameters, sequence } from "../nn/layer.ts";
import { attention } from "../ops/attention.ts";
import { type BandedConv, convBands } from "../ops/banded-conv.ts";
import { type Bands, heightOf, linesOf, paste } from "../ops/bands.ts";
import { groupNormTable } from "../ops/maps.ts";
import { linear } from "../ops/matmul.ts";

export interface BlockConfig {
  /** Of every GroupNorm. */
  groups: number;
  epsilon: number;
  /** The width of the time's embedding, in a network that has one. */
  timeWidth?: number;
  /** By default, an attention has one head. */
  headWidth?: number;
}

/** What a block may read beside its input. */
export interface Context {
  /** [1, timeWidth]: the time's embedding, after its SiLU. */
  temb?: Tensor;
  /** [1, L, C]: the states of the prompt. */
  text?: Tensor;
}

export type Block = (x: Bands, context?: Context) => Bands;

/** One block after another. Each output is freed as soon as the next block has used it. */
export const chain =
  (...blocks: Block[]): Block =>
  (x, context) =>
    sequence(...blocks.map((block) => (y: Bands) => block(y, context)))(x);

/** The pictures of a batch, one below the other. */
const stacked = (x: Tensor): Bands => [x.view(1, x.dim(0) * x.dim(1), x.dim(2), x.dim(3))];

/** [B, H, W, C] to [B, H', W', C'], a picture at a time. */
export const inBands =
  (layer: Layer<Bands>): Layer =>
  (x) => {
    const { device } = x;
    const B = x.dim(0);
    const H = x.dim(1);
    if (B === 1) return device.scope(() => linesOf(layer([x])));
    let out: Tensor | undefined;
    for (let i = 0; i < B; i++) {
      out = device.scope(() => {
        const own = layer([linesOf(stacked(x), [i * H, (i + 1) * H])]);
        const all = out ?? device.empty([B, heightOf(own), own[0].dim(2), own[0].dim(3)]);
        paste(own, stacked(all), i * all.dim(1));
        return all;
      });
    }
    return out as Tensor;
  };

export function convLayer(p: Parameters, name: string, inputs: number, outputs: number, options?: BandedConv): Block {
  const layer = p.conv(name, inputs, outputs, 3);
  return (x) => convBands(x, layer, options);
}

/** From a map to the table that normalises it. */
export function groupNorm(
  p: Parameters,
  name: string,
  width: number,
  { groups, epsilon }: BlockConfig,
): (x: Bands) => Tensor {
  const norm = { ...p.norm("layer", name, width, epsilon), groups };
  return (x) => groupNormTable(x, norm);
}

/** GroupNorm, SiLU and a convolution, which end a network. */
export function outputBlock(p: Parameters, inputs: number, outputs: number, config: BlockConfig): Block {
  const norm = groupNorm(p, "conv_norm_out", inputs, config);
  const conv = p.conv("conv_out", inputs, outputs, 3);
  return (x) => convBands(x, conv, { table: norm(x), before: "silu" });
}

/** ResnetBlock2D. The time adds the same to every pixel, so it joins the first convolution's bias. */
export function resnet(p: Parameters, inputs: number, outputs: number, config: BlockConfig): Block {
  const norm1 = groupNorm(p, "norm1", inputs, config);
  const conv1 = p.conv("conv1", inputs, outputs, 3);
  const timeProjection = config.timeWidth ? p.linear("time_emb_proj", config.timeWidth, outputs) : undefined;
  const norm2 = groupNorm(p, "norm2", outputs, config);
  const conv2 = p.conv("conv2", outputs, outputs, 3);
  const shortcut = inputs === outputs ? undefined : p.conv("conv_shortcut", inputs, outputs, 1);
  return (x, { temb } = {}) => {
    const bias = timeProjection && temb ? linear(temb, timeProjection, { residual: conv1.bias }) : conv1.bias;
    const hidden = convBands(x, { ...conv1, bias }, { table: norm1(x), before: "silu" });
    const residual = shortcut ? convBands(x, shortcut) : x;
    return convBands(hidden, conv2, { table: norm2(hidden), before: "silu", residual, inPlace: !!shortcut });
  };
}

/** Among all the pixels of the picture. Older files have other names for the same four layers. */
export function spatialAttention(p: Parameters, C: number, config: BlockConfig): Block {
  const { headWidth = C } = config;
  const names = p.has("query.weight") ? ["query", "key", "value", "proj_attn"] : ["to_q", "to_k", "to_v", "to_out.0"];
  const layer = (i: number) => p.linear(names[i] as string, C, C);
  const tableOf = groupNorm(p, "group_norm", C, config);
  const q = layer(0);
  const k = layer(1);
  const v = layer(2);
  const out = layer(3);
  return (bands) => {
    const table = tableOf(bands);
    const x = linesOf(bands); // Attention binds all the keys at once, so this map cannot be banded.
    const project = (by: typeof q) => ({ of: linear(x.view(1, x.size / C, C), by, { table }), offset: 0 });
    const attended = x.device.scope(() => attention(project(q), project(k), project(v), C / headWidth, headWidth));
    return [linear(attended.view(...x.shape), out, { residual: x })];
  };
}

/** UNetMidBlock2D: two residual blocks, with an attention between them if it is given that one's settings. */
export function midBlock(p: Parameters, C: number, config: BlockConfig, attention?: BlockConfig): Block {
  const blocks = numbered(p.at("resnets"), 2, (own) => resnet(own, C, C, config));
  return chain(...(attention ? blocks.toSpliced(1, 0, spatialAttention(p.at("attentions.0"), C, attention)) : blocks));
}
