/** Weight matrices as the kernels read them: still packed, with each tap's inputs padded to a multiple of four. */
import { inBlocks, type PlainFormat, type WeightFormat } from "../../wgsl/loaders.ts";
import type { Tensor } from "../device/device.ts";

export interface Matrix<Format extends WeightFormat = WeightFormat> {
  format: Format;
  outputs: number;
  inputs: number;
  /** The side of a convolution's window; 1 for anything else. */
  window: number;
  /** [outputs, window, window, padded inputs] */
  values: Tensor;
  /** One factor per output. */
  scale: Tensor;
}

/** A matrix with one bias per output. */
export interface Affine extends Matrix {
  bias: Tensor;
  /** If given, inputs are rounded to int8 multiples of this. `scale` includes it. */
  inputStep?: number;
}

export interface Layout {
  format: WeightFormat;
  inputs: number;
  taps: number;
}

const BITS = { f32: 32, f16: 16, bf16: 16, int8: 8, int4: 4 };

export const rowBytes = ({ format, inputs, taps }: Layout): number =>
  (taps * Math.ceil(inputs / 4) * (inBlocks(format) ? format.bits : BITS[format])) / 2;

/** f16 values stay as their bits, and int4 values are two to a byte, the first in the low half. */
export type PackedValues =
  Float32Array<ArrayBuffer> | Uint16Array<ArrayBuffer> | Int8Array<ArrayBuffer> | Uint8Array<ArrayBuffer>;

export function formatOf(values: PackedValues): PlainFormat {
  if (values instanceof Float32Array) return "f32";
  if (values instanceof Uint16Array) return "f16";
  return values instanceof Int8Array ? "int8" : "int4";
}

/** From PyTorch's [outputs, inputs, taps] to the kernels' [outputs, taps, padded inputs]. */
export function toKernelOrder(values: PackedValues, inputs: number, taps: number): PackedValues {
  const padded = 4 * Math.ceil(inputs / 4);
  if (taps === 1 && padded === inputs) return values;
  const outputs = values.length / (inputs * taps);
  const ordered = new (values.constructor as new (length: number) => PackedValues)(outputs * taps * padded);
  for (let output = 0, from = 0; output < outputs; output++) {
    for (let input = 0; input < inputs; input++) {
      for (let tap = 0; tap < taps; tap++) ordered[(output * taps + tap) * padded + input] = values[from++] as number;
    }
  }
  return ordered;
}

/** [rows, columns] to [columns, rows] */
export const transposed = (values: Float32Array, rows: number, columns: number): Float32Array<ArrayBuffer> =>
  Float32Array.from(values, (_, i) => values[(i % rows) * columns + Math.floor(i / rows)] as number);
