/** Where Stable Diffusion's U-Net reads the text: diffusers' Transformer2DModel, over one picture's pixels. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, numbered, type Parameters, sequence } from "../../nn/layer.ts";
import { mlpOf, selfAttention } from "../../nn/transformer.ts";
import { linesOf } from "../../ops/bands.ts";
import { linear } from "../../ops/matmul.ts";
import { attentionAt, crossAttention, gegluAt } from "../attention.ts";
import { type Block, groupNorm } from "../blocks.ts";

export interface SpatialTransformerConfig {
  width: number;
  depth: number;
  heads: number;
  textWidth: number;
  groups: number;
  /** Whether the projections at both ends are stored as linear layers, or as convolutions of one pixel. */
  linearProjection: boolean;
  /** Whether each block reads the text twice, in place of attending to its own pixels. */
  onlyCrossAttention: boolean;
}

/** BasicTransformerBlock: from the text [1, L, textWidth] to a layer on [1, T, C]. */
function transformerBlock(p: Parameters, config: SpatialTransformerConfig): (text: Tensor) => Layer {
  const { width: C, heads, textWidth } = config;
  const norm = (i: number) => p.layerNorm(`norm${i}`, C);
  const toText = (i: number) => crossAttention(p.at(`attn${i}`), norm(i), heads, textWidth, false);
  function toPixels(): () => Layer {
    const attend = selfAttention(attentionAt(p.at("attn1"), norm(1), heads, false));
    return () => (x) => attend(x, {}, 0, {});
  }
  const attn1 = config.onlyCrossAttention ? toText(1) : toPixels();
  const attn2 = toText(2);
  const ff = mlpOf(gegluAt(p.at("ff"), norm(3), 4 * C));
  return (text) =>
    sequence(
      (x) => attn1(text)(x),
      (x) => attn2(text)(x),
      (x) => ff(x, {}),
    );
}

export function spatialTransformer(p: Parameters, config: SpatialTransformerConfig): Block {
  const { width: C, groups } = config;
  const projection = (name: string) => (config.linearProjection ? p.linear(name, C, C) : p.conv(name, C, C, 1));
  const tableOf = groupNorm(p, "norm", C, { groups, epsilon: 1e-6 });
  const projIn = projection("proj_in");
  const blocks = numbered(p.at("transformer_blocks"), config.depth, (own) => transformerBlock(own, config));
  const projOut = projection("proj_out");
  return (bands, { text } = {}) => {
    const table = tableOf(bands);
    const x = linesOf(bands); // [1, H, W, C]
    const tokens = linear(x.view(1, x.size / C, C), projIn, { table }); // [1, T, C]
    const hidden = sequence(...blocks.map((block) => block(text as Tensor)))(tokens);
    return [linear(hidden.view(...x.shape), projOut, { residual: x })];
  };
}
