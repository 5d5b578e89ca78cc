/** Linear layers and convolutions, which share one kernel. */
import type { Activation } from "../../wgsl/activations.ts";
import { sumTapsKernel } from "../../wgsl/elementwise.ts";
import type { WeightFormat } from "../../wgsl/loaders.ts";
import { matmulKernel } from "../../wgsl/matmul.ts";
import { SPLIT_TILE, type Tile, type WorkgroupTile } from "../../wgsl/matmul-loops.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Columns, rowsPerEntry } from "./columns.ts";
import { groupsFor, toInt8 } from "./elementwise.ts";
import type { Affine } from "./matrix.ts";
import { checkTable } from "./rope.ts";

export interface Epilogue {
  activation?: Activation;
  /** Added after the activation. */
  residual?: Tensor;
  /** Before the residual is added, the result is multiplied by one plus this, which has a row per picture or per row. */
  gate?: Columns;
  /** RoPE, before all of the above, on so many of the first columns of [B, T, C]. Head widths are multiples of 4. */
  rope?: { table: Tensor; columns: number };
}

export interface ConvOptions extends Epilogue {
  stride?: number;
  /** Zeros on every side. By default, as many as make the output the input's size over the stride. */
  padding?: number;
}

const NO_WINDOW = { window: 1, stride: 1, padding: 0, height: 1, width: 1, out_height: 1, out_width: 1 };

/** Up to this many rows, a product is bound by its weights, and a full tile would mostly multiply padding. */
const FEW_ROWS = 8;

/** From this many outputs on, even a large tile leaves a GPU enough workgroups. */
const LARGE_PRODUCT = 2 ** 17;

/** With fewer weights than this, a wide tile takes a software adapter longer to compile than it saves on a usual picture. */
const SMALL_LAYER = 2 ** 15;

/** Weights wait as f16 only where that changes none of them. */
export const suited = (tile: WorkgroupTile, format: WeightFormat): WorkgroupTile => ({
  ...tile,
  half: tile.half && ["f16", "int8", "int4"].includes(format),
});

function tileFor(out: Tensor, { format, inputs, outputs, window }: Affine): Tile {
  const { info, tiles } = out.device;
  const rows = out.size / outputs;
  const { profile, subgroups } = info;
  if (profile === "hardware") {
    // The two kinds of tile add in different orders. Rows per picture choose, so that a picture is the same in any batch.
    if (rows / (out.shape.length > 2 ? out.dim(0) : 1) <= FEW_ROWS) return SPLIT_TILE;
    return suited(out.size < LARGE_PRODUCT ? tiles.small : tiles.large, format);
  }
  if (profile === "plain") return { kind: "registers", rows: 4, columns: 16, threads: 4, shared: false };
  if (rows <= 2) return { kind: "registers", rows, columns: 64, threads: 4, shared: false };
  if (rows <= FEW_ROWS) return { kind: "registers", rows: FEW_ROWS, columns: 32, threads: 4, shared: subgroups };
  // A tile costs its own columns, used or not, plus about 16 columns' worth for loading its rows.
  const cost = (columns: number): number => Math.ceil(outputs / columns) * (columns + 16);
  const widths = inputs * window ** 2 * outputs < SMALL_LAYER ? [32, 16] : [64, 80, 48, 32, 16];
  const columns = widths.reduce((best, next) => (cost(next) < 0.9 * cost(best) ? next : best));
  return { kind: "registers", rows: 16, columns, threads: 4, shared: subgroups };
}

function multiply(x: Tensor, layer: Affine, leading: number[], window: typeof NO_WINDOW, epilogue: Epilogue): Tensor {
  const { device } = x;
  const { format, inputs, outputs, values: w, scale, bias, inputStep } = layer;
  const { activation = "none", residual, gate, rope } = epilogue;
  const out = device.empty([...leading, outputs]);
  expectShapes(x.dim(-1) === inputs, "A matrix product", x.shape, [outputs, inputs]);
  expectShapes((residual ?? out).size === out.size, "A residual", (residual ?? out).shape, out.shape);
  const rows = out.size / outputs;
  const tile = tileFor(out, layer);
  const headWidth = rope?.table.dim(-1) ?? 4;
  if (rope) checkTable(out.shape, rope.table, rope.columns);
  expectShapes(headWidth % 4 === 0, "RoPE", [headWidth]);
  const input = inputStep ? "int8" : inputs % 4 === 0 ? "aligned" : "unaligned";
  const layout = { windowed: window !== NO_WINDOW, input, alignedOut: outputs % 4 === 0 } as const;
  device.dispatch(
    matmulKernel({ tile, format, ...layout, activation, residual: !!residual, gated: !!gate, rotated: !!rope }),
    {
      x: inputStep ? toInt8(x, inputStep) : x,
      w,
      scale,
      bias,
      residual: residual ?? bias,
      gate: gate?.of ?? bias,
      rotations: rope?.table ?? bias,
      out,
    },
    {
      rows,
      inputs,
      quads: Math.ceil(inputs / 4),
      outputs,
      ...window,
      gate_rows: gate ? rowsPerEntry(gate, outputs, out) : rows,
      gate_stride: gate?.of.dim(-1) ?? 0,
      gate_offset: gate?.offset ?? 0,
      positions: (rope?.table.size ?? 4) / headWidth,
      head_width: headWidth,
      rotated: rope?.columns ?? 0,
    },
    Math.ceil(rows / tile.rows) * Math.ceil(outputs / tile.columns),
    out.size * inputs * window.window ** 2,
  );
  return out;
}

/** [..., inputs] to [..., outputs] */
export function linear(x: Tensor, layer: Affine, epilogue: Epilogue = {}): Tensor {
  return multiply(x, layer, x.shape.slice(0, -1), NO_WINDOW, epilogue);
}

/** Few outputs would leave a tile mostly empty. So each tap becomes a column of its own, and is then moved into place. */
function tapByTap(x: Tensor, layer: Affine, leading: number[], window: typeof NO_WINDOW): Tensor {
  const { device } = x;
  const { outputs, scale, bias } = layer;
  const out = device.empty([...leading, outputs]);
  const columns = outputs * layer.window ** 2;
  const all = (value: number): Tensor => device.upload(new Float32Array(columns + 3).fill(value), [columns + 3]);
  return device.scope(() => {
    const products = linear(x, { ...layer, window: 1, outputs: columns, scale: all(1), bias: all(0) });
    const params = { count: out.size, outputs, ...window };
    device.dispatch(sumTapsKernel(), { products, scale, bias, out }, params, groupsFor(out.size));
    return out;
  });
}

/** [B, H, W, inputs] to [B, H', W', outputs] */
export function conv(x: Tensor, layer: Affine, options: ConvOptions = {}): Tensor {
  const { window } = layer;
  const { stride = 1, padding = Math.max(0, window - stride) >> 1 } = options;
  const [height, width] = [x.dim(1), x.dim(2)];
  const fitted = (size: number): number => Math.floor((size + 2 * padding - window) / stride) + 1;
  const geometry = { window, stride, padding, height, width, out_height: fitted(height), out_width: fitted(width) };
  expectShapes(x.shape.length === 4 && fitted(Math.min(height, width)) > 0, "A convolution", x.shape, [window, window]);
  const leading = [x.dim(0), geometry.out_height, geometry.out_width];
  const { activation = "none", residual, gate, rope } = options;
  // The taps' products then take no more memory than `x` does.
  const narrow = layer.outputs <= 4 && window > stride && layer.outputs * window ** 2 <= layer.inputs;
  return narrow && activation === "none" && !(residual ?? gate ?? rope)
    ? tapByTap(x, layer, leading, geometry)
    : multiply(x, layer, leading, geometry, options);
}
