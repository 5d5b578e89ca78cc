/** What linear layers and convolutions share: from a layer and its options to a variant, its tensors and its sizes. */
import type { Activation } from "../../wgsl/activations.ts";
import type { MatmulVariant } from "../../wgsl/matmul.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Columns, rowsPerEntry } from "./columns.ts";
import { toInt8 } from "./elementwise.ts";
import type { Affine } from "./matrix.ts";
import { dispatchProduct } from "./product-parts.ts";
import type { CacheWrite, Rope } from "./rope.ts";
import { tileFor } from "./tiles.ts";

/** What is fused with a product, in the order in which it happens. */
export interface Fused {
  /** C scales and then C shifts: each input is multiplied by its scale, and shifted. */
  table?: Tensor;
  before?: Activation;
  /** Leaves out the layer's scale and bias. */
  raw?: boolean;
  rope?: Rope;
  activation?: Activation;
  /** The layer's second half multiplies the activations of its first, which halves the outputs. Nothing follows this. */
  glu?: boolean;
  /** The result is multiplied by one plus this, which has a row per picture or per row. */
  gate?: Columns;
  /** It may be the output itself. */
  residual?: Tensor;
}

export interface Geometry {
  stride: number;
  /** The zeros above x and to its left. */
  top: number;
  left: number;
  zoom: number;
  /** The lines of the output to compute, counted through its batch. */
  first: number;
  count: number;
}

function cacheKind(cache?: CacheWrite): MatmulVariant["cache"] {
  if (!cache) return "none";
  if (typeof cache.at !== "number") return "placed";
  return cache.keyTable ? "keyed" : "appended";
}

function variantOf(layer: Affine, out: Tensor, rows: number, fused: Fused, windowed: boolean): MatmulVariant {
  const { device } = out;
  const { format, inputs, inputStep } = layer;
  const { table, before = "none", raw, rope, activation = "none", glu = false, gate, residual } = fused;
  const tile = tileFor(device, rows, out.size / out.dim(-1) / (out.shape.length > 2 ? out.dim(0) : 1), layer);
  const cache = cacheKind(rope?.cache);
  // Whole inputs would overflow f16 sums, and the last two kinds of cache leave no binding for the alarm.
  const halves = !inputStep && cache !== "keyed" && cache !== "placed";
  return {
    tile,
    half: device.half && tile.kind === "workgroup" && halves,
    format,
    whole: inputs % 32 === 0 && tile.kind !== "registers",
    windowed,
    input: inputStep ? "int8" : inputs % 4 === 0 ? "aligned" : "unaligned",
    modulated: !!table,
    before,
    affine: !raw,
    alignedOut: !glu && out.dim(-1) % 4 === 0,
    activation,
    glu,
    gated: !!gate,
    residual: !residual ? "none" : residual.block === out.block ? "in place" : "apart",
    rotated: !!rope,
    cache,
  };
}

/** Writes to `out`, and returns it. With a geometry, x and `out` are [B, H, W, C]. */
export function multiply(x: Tensor, layer: Affine, out: Tensor, fused: Fused, geometry?: Geometry): Tensor {
  const { inputs, outputs, window, inputStep } = layer;
  const { table, rope, gate, residual } = fused;
  expectShapes(x.dim(-1) === inputs, "A matrix product", x.shape, [outputs, inputs]);
  if (table) expectShapes(table.size === 2 * inputs && !inputStep, "A norm's table", x.shape, table.shape);
  if (residual) expectShapes(residual.size === out.size, "A residual", residual.shape, out.shape);
  const width = out.dim(-1);
  const quads = Math.ceil(inputs / 4);
  // A plain product is a convolution of one column of pixels.
  const line = geometry ? out.dim(2) : 1;
  const lines = geometry?.count ?? out.size / width;
  const first = geometry?.first ?? 0;
  const cache = rope?.cache;
  const variant = variantOf(layer, out, lines * line, fused, !!geometry);
  const tensors = {
    x: inputStep ? toInt8(x, inputStep) : x,
    table,
    w: layer.values,
    scale: layer.scale,
    bias: layer.bias,
    gate: gate?.of,
    residual,
    rotations: rope?.table,
    key_rotations: cache?.keyTable,
    places: typeof cache?.at === "object" ? cache.at : undefined,
    cache: cache?.into,
    out,
  };
  dispatchProduct(variant, tensors, {
    first_row: first * line,
    end_row: (first + lines) * line,
    first_column: 0,
    end_column: outputs,
    inputs,
    quads,
    x_start: 0,
    x_stride: variant.input === "unaligned" ? inputs : quads,
    w_start: 0,
    w_stride: quads * window ** 2,
    out_start: 0,
    out_stride: width,
    gate_start: 0,
    gate_stride: gate?.of.dim(-1) ?? 0,
    gate_offset: gate?.offset ?? 0,
    gate_rows: gate ? rowsPerEntry(gate, width, out) : out.size,
    window,
    stride: geometry?.stride ?? 1,
    top: geometry?.top ?? 0,
    left: geometry?.left ?? 0,
    zoom_bits: Math.log2(geometry?.zoom ?? 1),
    height: geometry ? x.dim(1) : lines,
    width: geometry ? x.dim(2) : 1,
    out_height: geometry ? out.dim(1) : lines,
    out_width: line,
    positions: rope ? rope.table.size / rope.table.dim(-1) : 0,
    head_width: rope?.table.dim(-1) ?? 0,
    rotated: rope?.columns ?? 0,
    pass_rows: x.dim(1),
    held: typeof cache?.at === "number" ? cache.at : 0,
    capacity: cache?.into.dim(1) ?? 0,
    cache_stride: outputs - width,
  });
  return out;
}
