/** The convolutional autoencoder that tokenizers share, on [B, H, W, C]. Its twin is training/nn/convnet.py. */
import type { Tensor } from "../device/device.ts";
import type { Columns } from "../ops/columns.ts";
import { depthToSpace } from "../ops/elementwise.ts";
import { conv, linear } from "../ops/matmul.ts";
import { normalise } from "../ops/norm.ts";
import { snap } from "../ops/palette.ts";
import { type Layer, type Parameters, sequence, stack } from "./layer.ts";

export type Stage = [width: number, depth: number];

export interface ConvnetConfig {
  latent: number;
  /** At a quarter of the picture's size, then at an eighth. */
  encoder: [Stage, Stage];
  trunk: Stage;
  /** Per output scale, the stages that each double the trunk's size. */
  heads: Record<string, Stage[]>;
  /** How many flat colours every head's picture is snapped to. */
  palette?: number;
}

export const CONVNET_STRIDE = 8;

export function resBlock(p: Parameters, width: number): (x: Tensor, modulation?: Columns) => Tensor {
  const norm = p.layerNorm("norm", width);
  const mix = p.conv("conv", width, width, 3);
  const proj = p.linear("proj", width, width);
  return (x, modulation) =>
    linear(conv(normalise(x, norm, modulation), mix, { activation: "silu" }), proj, { residual: x });
}

export const resBlocks = (p: Parameters, [width, depth]: Stage): Layer =>
  stack(p, depth, (block) => resBlock(block, width));

export function convEncoder(
  p: Parameters,
  { latent, encoder: [fine, coarse] }: Pick<ConvnetConfig, "latent" | "encoder">,
): Layer {
  const stem = p.conv("stem", 3, fine[0], 4);
  const down = p.conv("down", fine[0], coarse[0], 2);
  const norm = p.layerNorm("norm", coarse[0]);
  const out = p.linear("out", coarse[0], latent);
  return sequence(
    (x) => conv(x, stem, { stride: 4 }), // [B, H/4, W/4, fine]
    resBlocks(p.at("fine"), fine),
    (x) => conv(x, down, { stride: 2 }), // [B, H/8, W/8, coarse]
    resBlocks(p.at("coarse"), coarse),
    (x) => linear(normalise(x, norm), out), // [B, H/8, W/8, latent]
  );
}

/** Doubles the features once per stage, and then paints 4×4 pixels from each position. */
export function pixelHead(p: Parameters, inputs: number, stages: Stage[]): Layer {
  const widthBefore = (i: number): number => stages[i - 1]?.[0] ?? inputs;
  const layers = stages.map((stage, i) => {
    const own = p.at("stages").at(i);
    const up = own.linear("up", widthBefore(i), 4 * stage[0]);
    return sequence((x) => depthToSpace(linear(x, up), 2), resBlocks(own.at("blocks"), stage));
  });
  const out = p.conv("out", widthBefore(stages.length), 4 * 4 * 3, 3);
  return sequence(...layers, (x) => depthToSpace(conv(x, out), 4));
}

/** Per scale, [B, h, w, latent] to [B, 8·scale·h, 8·scale·w, 3]. All scales share the trunk. */
export function convDecoders(
  p: Parameters,
  { latent, trunk, heads, palette }: Omit<ConvnetConfig, "encoder">,
): Map<number, Layer> {
  const stem = p.conv("stem", latent, trunk[0], 3);
  const features = sequence((x: Tensor) => conv(x, stem), resBlocks(p.at("trunk"), trunk));
  const colours = palette && p.tensor("palette.colours", palette, 4);
  const flatten = (x: Tensor): Tensor => (colours ? snap(x, colours) : x);
  return new Map(
    Object.entries(heads).map(([scale, stages]) => [
      Number(scale),
      sequence(features, pixelHead(p.at("heads").at(scale), trunk[0], stages), flatten),
    ]),
  );
}

/** How many tokens away an input can still change an output: each 3×3 window adds one cell of its own stage. */
export const encoderReach = ([fine, coarse]: ConvnetConfig["encoder"]): number => Math.ceil(fine[1] / 2) + coarse[1];

export function convnetReach({ encoder, trunk, heads }: Omit<ConvnetConfig, "latent">): {
  encode: number;
  decode: number;
} {
  const head = (stages: Stage[]): number =>
    stages.reduce((sum, [, depth], i) => sum + depth / 2 ** (i + 1), 2 ** -stages.length);
  return {
    encode: encoderReach(encoder),
    decode: 1 + trunk[1] + Math.ceil(Math.max(...Object.values(heads).map(head))),
  };
}
