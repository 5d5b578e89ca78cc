/** What diffusers' U-Nets share: the way down and up. A family supplies the attentions. */
import type { Parameters } from "../nn/layer.ts";
import { convBands } from "../ops/banded-conv.ts";
import { type Bands, concatBands, heightOf, linesOf } from "../ops/bands.ts";
import { gather, range, uploadIds } from "../ops/indexing.ts";
import { type Block, type BlockConfig, chain, convLayer, outputBlock, resnet } from "./blocks.ts";
import type { SinusoidConfig } from "./time-embedding.ts";

export interface UNetShape extends BlockConfig, SinusoidConfig {
  /** By level, from the sample's size downwards. Each level but the last halves it. */
  widths: number[];
  /** Residual blocks per level. The way up has one more. */
  depth: number;
  downsamplePadding: number;
  timeWidth: number;
}

/** The attention, if any, that follows a level's residual block of that number. `p` is where its weights would be. */
export type AttentionAt = (p: Parameters, level: number, i: number) => Block | undefined;

export interface UNetParts {
  inputs: number;
  outputs: number;
  down: AttentionAt;
  middle?: Block;
  up: AttentionAt;
}

/** Upsample2D, to the size of the skip that it meets. That is twice x's size, or one less if it was odd. */
function upsampler(p: Parameters, C: number): (x: Bands, skip: Bands) => Bands {
  const conv = p.conv("upsamplers.0.conv", C, C, 3);
  return (x, skip) => {
    const height = heightOf(skip);
    const width = skip[0].dim(2);
    if (height % 2 === 0 && width % 2 === 0) return convBands(x, conv, { zoom: 2 });
    // The convolution must find zeros where the enlargement was cut short, so this one is made in full.
    const small = linesOf(x);
    const nearest = range(height * width).map((i) => ((i / width) >> 1) * small.dim(2) + ((i % width) >> 1));
    const enlarged = gather(small.view(1, small.size / C, C), uploadIds(small.device, [nearest]));
    return convBands([enlarged.view(1, height, width, C)], conv);
  };
}

/** The output of `down` is a skip. It joins what `inner` makes of it, and is freed when `up` has read both. */
function withSkip(down: Block, inner: Block, up: Block, enlarge = (x: Bands, _skip: Bands) => x): Block {
  const joined: Block = (skip, context) => {
    const below = chain(inner, (x) => enlarge(x, skip));
    return concatBands(below(skip, context), skip);
  };
  return chain(down, joined, up);
}

/** From one picture's sample to its prediction. */
export function unet(p: Parameters, shape: UNetShape, parts: UNetParts): Block {
  const { widths, depth, downsamplePadding: padding } = shape;
  const last = widths.length - 1;
  const widthAt = (level: number): number => widths[Math.max(0, Math.min(last, level))] as number;
  const downAt = (level: number): Parameters => p.at("down_blocks").at(level);
  const upAt = (level: number): Parameters => p.at("up_blocks").at(last - level);

  /** A level's residual block of that number, and its attention. */
  function layer(own: Parameters, attentionAt: AttentionAt, level: number, i: number, inputs: number): Block {
    const block = resnet(own.at("resnets").at(i), inputs, widthAt(level), shape);
    const attention = attentionAt(own.at("attentions").at(i), level, i);
    return attention ? chain(block, attention) : block;
  }

  /** This level and all below it. Its first block on the way down is the convolution that brings a sample to its size. */
  function from(level: number): Block {
    const above = widthAt(level - 1);
    const C = widthAt(level);
    const below = widthAt(level + 1);
    const entry = level
      ? convLayer(downAt(level - 1), "downsamplers.0.conv", above, above, { stride: 2, padding })
      : convLayer(p, "conv_in", parts.inputs, C);
    const down = [entry, ...range(depth).map((i) => layer(downAt(level), parts.down, level, i, i ? C : above))];
    const inner = level < last ? from(level + 1) : (parts.middle ?? chain());
    const enlarge = level < last ? upsampler(upAt(level + 1), below) : undefined;
    // The blocks on the way up take the skips from the last to the first.
    return down.toReversed().reduce((within, block, i) => {
      const inputs = (i ? C : below) + (i < depth ? C : above);
      return withSkip(block, within, layer(upAt(level), parts.up, level, i, inputs), i ? undefined : enlarge);
    }, inner);
  }

  return chain(from(0), outputBlock(p, widthAt(0), parts.outputs, shape));
}
