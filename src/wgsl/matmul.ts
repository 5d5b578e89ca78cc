/**
 * Matrix products: out = activation(x · wᵀ · scale + bias) · (1 + gate) + residual. A convolution is the same product,
 * with each row of x gathered from the window around one output pixel.
 *
 * Operands and the epilogue are written once, and each kind of tile brings its own loop, which calls these:
 *
 *   origin_of(row), inputs_at(origin, tap)     where a row's inputs lie
 *   modulation_at(quad), input(at, quad, by)   four of them
 *   weights_at(column), weights(at)            the same for a column's weights
 *   affine_at(column), finish(row, column, v)  the scales and biases of four columns, and what follows them
 */
import { family } from "./kernel.ts";
import { type Ending, endingBuffers, epilogueOf } from "./matmul-epilogue.ts";
import { splitLoop, workgroupLoop } from "./matmul-hardware.ts";
import { inputsOf, type Operands, operandBuffers, weightsOf } from "./matmul-operands.ts";
import { registerLoop } from "./matmul-software.ts";
import type { Tile } from "./matmul-tiles.ts";

export interface MatmulVariant extends Operands, Ending {
  tile: Tile;
  /** Whether a workgroup's tile waits, and is multiplied, in f16. */
  half: boolean;
}

const PARAMS = {
  // The part of the product that this dispatch computes.
  first_row: "u32",
  end_row: "u32",
  first_column: "u32",
  end_column: "u32",
  inputs: "u32",
  quads: "u32", // inputs / 4, rounded up
  // Of each matrix: the row at which its binding starts, and a row's length.
  x_start: "u32",
  x_stride: "u32",
  w_start: "u32",
  w_stride: "u32",
  out_start: "u32",
  out_stride: "u32",
  gate_start: "u32",
  gate_stride: "u32",
  gate_offset: "u32",
  gate_rows: "u32",
  // A convolution's geometry.
  window: "u32",
  stride: "u32",
  top: "i32",
  left: "i32",
  zoom_bits: "u32",
  height: "u32",
  width: "u32",
  out_height: "u32",
  out_width: "u32",
  // RoPE and the KV cache.
  positions: "u32",
  head_width: "u32",
  rotated: "u32",
  pass_rows: "u32",
  held: "u32",
  capacity: "u32",
  cache_stride: "u32",
} as const;

export type MatmulParams = Record<keyof typeof PARAMS, number>;

function loopOf(variant: MatmulVariant): string {
  const { tile, half } = variant;
  if (tile.kind === "registers") return registerLoop(tile, variant);
  return tile.kind === "split" ? splitLoop(variant) : workgroupLoop(tile, variant, half);
}

export const matmulKernel = family("matmul", (variant: MatmulVariant) => {
  const { tile, half, windowed, whole } = variant;
  const padded = windowed || (tile.kind === "workgroup" && !whole);
  return {
    buffers: { ...operandBuffers(variant), ...endingBuffers(variant) },
    params: PARAMS,
    threads: tile.threads,
    subgroups: tile.kind === "registers" && tile.shared,
    f16: half,
    code: [inputsOf(variant, padded), weightsOf(variant), epilogueOf(variant), loopOf(variant)].join("\n"),
  };
});
