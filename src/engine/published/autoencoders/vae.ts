/** The autoencoder of VQGAN and latent diffusion (Rombach et al., 2022), under the names that diffusers gives it. */
import type { Tensor } from "../../device/device.ts";
import { type Layer, numbered, type Parameters, sequence } from "../../nn/layer.ts";
import { attention } from "../../ops/attention.ts";
import { type BandedConv, type Bands, convBands, eachBand, frame } from "../../ops/bands.ts";
import { modulate } from "../../ops/elementwise.ts";
import { gather, range, scatter, uploadIds } from "../../ops/indexing.ts";
import { groupNormTable } from "../../ops/maps.ts";
import { linear } from "../../ops/matmul.ts";

export interface VaeConfig {
  /** From the picture's size downwards. Each stage but the last halves it. */
  widths: number[];
  /** Residual blocks per stage. The decoder has one more. */
  depth: number;
  groups: number;
  attention: boolean;
}

type Banded = Layer<Bands>;

/** [B, H, W, C] to [B, H', W', C'], a picture at a time. */
export const inBands =
  (layer: Banded): Layer =>
  (x) => {
    const { device } = x;
    const B = x.dim(0);
    let out: Tensor | undefined;
    for (const i of range(B)) {
      out = device.scope(() => {
        const place = uploadIds(device, [[i]]);
        const own = frame(layer([gather(x.view(1, ...x.shape), place).view(1, ...x.shape.slice(1))]));
        const all = out ?? device.empty([B, ...own.shape.slice(1)]);
        scatter(own.view(1, 1, own.size), place, all.view(1, B, own.size));
        return all;
      });
    }
    return out as Tensor;
  };

export function convLayer(p: Parameters, name: string, inputs: number, outputs: number, options?: BandedConv): Banded {
  const layer = p.conv(name, inputs, outputs, 3);
  return (x) => convBands(x, layer, options);
}

function groupNorm(p: Parameters, name: string, width: number, groups: number): (x: Bands) => Tensor {
  const norm = { ...p.norm("layer", name, width, 1e-6), groups };
  return (x) => groupNormTable(x, norm);
}

/** GroupNorm, SiLU and a convolution. */
function normedConv(
  p: Parameters,
  names: [norm: string, conv: string],
  inputs: number,
  outputs: number,
  groups: number,
) {
  const tableOf = groupNorm(p, names[0], inputs, groups);
  const layer = p.conv(names[1], inputs, outputs, 3);
  return (x: Bands, residual?: Bands): Bands => convBands(x, layer, { table: tableOf(x), before: "silu", residual });
}

function resnet(p: Parameters, inputs: number, outputs: number, groups: number): Banded {
  const first = normedConv(p, ["norm1", "conv1"], inputs, outputs, groups);
  const second = normedConv(p, ["norm2", "conv2"], outputs, outputs, groups);
  const shortcut = inputs === outputs ? undefined : p.conv("conv_shortcut", inputs, outputs, 1);
  return (x) => second(first(x), shortcut ? eachBand(x, (band) => linear(band, shortcut)) : x);
}

/** One head, over the whole picture. */
function spatialAttention(p: Parameters, C: number, groups: number): Banded {
  const names = p.has("query.weight") ? ["query", "key", "value", "proj_attn"] : ["to_q", "to_k", "to_v", "to_out.0"];
  const layer = (i: number) => p.linear(names[i] as string, C, C);
  const tableOf = groupNorm(p, "group_norm", C, groups);
  const q = layer(0);
  const k = layer(1);
  const v = layer(2);
  const out = layer(3);
  const project = (normed: Tensor, by: typeof q) => ({ of: linear(normed.view(1, normed.size / C, C), by), offset: 0 });
  return (x) => {
    const table = tableOf(x);
    const whole = frame(x, { table });
    const keys = project(whole, k);
    const values = project(whole, v);
    return eachBand(x, (band) => {
      const attended = attention(project(modulate(band, table), q), keys, values, 1, C);
      return linear(attended.view(...band.shape), out, { residual: band });
    });
  };
}

function midBlock(p: Parameters, C: number, { groups, attention }: VaeConfig): Banded[] {
  const blocks = numbered(p.at("resnets"), 2, (own) => resnet(own, C, C, groups));
  return attention ? blocks.toSpliced(1, 0, spatialAttention(p.at("attentions.0"), C, groups)) : blocks;
}

/** A stage per width, each but the last followed by its resampling. */
function stages(
  p: Parameters,
  widths: number[],
  depth: number,
  groups: number,
  resample: [string, BandedConv],
): Banded[] {
  return widths.flatMap((C, i) => [
    ...numbered(p.at(i).at("resnets"), depth, (own, j) => resnet(own, j ? C : (widths[i - 1] ?? C), C, groups)),
    ...(i < widths.length - 1 ? [convLayer(p.at(i), `${resample[0]}.0.conv`, C, C, resample[1])] : []),
  ]);
}

const ENDING: [string, string] = ["conv_norm_out", "conv_out"];

export function vaeEncoder(p: Parameters, config: VaeConfig, outputs: number): Layer {
  const { widths, depth, groups } = config;
  const C = widths.at(-1) as number;
  return inBands(
    sequence(
      convLayer(p, "conv_in", 3, widths[0] as number),
      ...stages(p.at("down_blocks"), widths, depth, groups, ["downsamplers", { stride: 2, padding: 0 }]),
      ...midBlock(p.at("mid_block"), C, config),
      normedConv(p, ENDING, C, outputs, groups),
    ),
  );
}

export function vaeDecoder(p: Parameters, config: VaeConfig, inputs: number): Layer {
  const { widths, depth, groups } = config;
  const C = widths.at(-1) as number;
  return inBands(
    sequence(
      convLayer(p, "conv_in", inputs, C),
      ...midBlock(p.at("mid_block"), C, config),
      ...stages(p.at("up_blocks"), widths.toReversed(), depth + 1, groups, ["upsamplers", { zoom: 2 }]),
      normedConv(p, ENDING, widths[0] as number, 3, groups),
    ),
  );
}
