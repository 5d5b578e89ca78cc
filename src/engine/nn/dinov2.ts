/** DINOv2 (Oquab et al., 2024), under the names that transformers' Dinov2Model gives its weights. */
import type { Tensor } from "../device/device.ts";
import { attention } from "../ops/attention.ts";
import { resizeBicubic } from "../ops/bicubic.ts";
import type { Columns } from "../ops/columns.ts";
import { add } from "../ops/elementwise.ts";
import { gather, range, uploadIds } from "../ops/indexing.ts";
import { conv, linear } from "../ops/matmul.ts";
import { type Norm, normalise } from "../ops/norm.ts";
import { type Layer, type Parameters, scoped, sequence, stack } from "./layer.ts";
import { statisticsBy } from "./statistics.ts";
import type { TransformerConfig } from "./transformer.ts";

export interface Dinov2Config extends TransformerConfig {
  patch: number;
  /** The side of the grid that its positions were learned on. */
  positions: number;
}

const EPSILON = 1e-6;
/** ImageNet's channel statistics, for pixels in [-1, 1]. */
const MEAN = [0.485, 0.456, 0.406].map((m) => 2 * m - 1);
const STD = [0.229, 0.224, 0.225].map((s) => 2 * s);

function block(p: Parameters, { width, heads, hidden }: Dinov2Config): Layer {
  const norm = (name: string): Norm => ({ ...p.layerNorm(name, width), epsilon: EPSILON });
  /** LayerScale, as a gate. */
  const scale = (name: string): Columns => {
    const lessOne = p.values(`${name}.lambda1`, width).map((factor) => factor - 1);
    return { of: p.table(lessOne, 1, width), offset: 0 };
  };
  const norm1 = norm("norm1");
  const norm2 = norm("norm2");
  const scale1 = scale("layer_scale1");
  const scale2 = scale("layer_scale2");
  const project = (name: string): ((x: Tensor) => Columns) => {
    const layer = p.linear(`attention.attention.${name}`, width, width);
    return (x) => ({ of: linear(x, layer), offset: 0 });
  };
  const q = project("query");
  const k = project("key");
  const v = project("value");
  const out = p.linear("attention.output.dense", width, width);
  const up = p.linear("mlp.fc1", width, hidden);
  const down = p.linear("mlp.fc2", hidden, width);
  return sequence(
    (x) => {
      const normed = normalise(x, norm1);
      const attended = attention(q(normed), k(normed), v(normed), heads, width / heads);
      return linear(attended, out, { residual: x, gate: scale1 });
    },
    (x) => linear(linear(normalise(x, norm2), up, { activation: "exactGelu" }), down, { residual: x, gate: scale2 }),
  );
}

/** Square pictures to [B, grid, grid, C]: the patch tokens, after the last norm without that norm's weights. */
export function dinov2(p: Parameters, config: Dinov2Config, grid: number): Layer {
  const { width: C, patch, positions: side } = config;
  const T = grid * grid;
  const embeddings = p.at("embeddings");
  const { standardise } = statisticsBy(p, MEAN, STD);
  const project = embeddings.conv("patch_embeddings.projection", 3, C, patch);
  const learned = embeddings.values("position_embeddings", 1, 1 + side * side, C);
  const positions = p.table(learned.slice(C), 1, side, side, C);
  const first = new Float32Array((1 + T) * C);
  first.set(embeddings.values("cls_token", 1, 1, C).map((value, i) => value + (learned[i] as number)));
  const classToken = p.table(first, 1 + T, C);
  const blocks = stack(p.at("encoder.layer"), config.depth, (own) => block(own, config));
  const filled = (value: number): Tensor => p.table(new Float32Array(C).fill(value), C);
  const plain: Norm = { kind: "layer", gain: filled(1), bias: filled(0), epsilon: EPSILON };

  return scoped((pictures) => {
    const { device } = pictures;
    const B = pictures.dim(0);
    const afterClass = uploadIds(device, [[T, ...range(T)]]);
    const patchRows = uploadIds(device, [range(T, 1)]);
    const patches = conv(resizeBicubic(standardise(pictures), grid * patch), project, { stride: patch });
    const placed = add(patches, resizeBicubic(positions, grid)).view(B, T, C);
    const x = blocks(add(gather(placed, afterClass), classToken)); // [B, 1 + T, C]
    return normalise(gather(x, patchRows), plain).view(B, grid, grid, C);
  });
}
