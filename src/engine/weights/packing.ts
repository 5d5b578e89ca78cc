/** Rows of a published tensor to what the kernels read. */
import type { Quantization } from "../../contract/types.ts";
import type { WeightFormat } from "../../wgsl/loaders.ts";
import { type PackedValues, toKernelOrder } from "../ops/matrix.ts";
import type { Bytes } from "./transfer.ts";

export const FLOAT_FORMATS: Record<string, WeightFormat> = { F32: "f32", F16: "f16", BF16: "bf16" };
const BLOCK = 32;
const BITS = { f32: 32, f16: 16, bf16: 16, int8: 8, int4: 4, blocks: 5 };

export interface Layout {
  format: WeightFormat;
  inputs: number;
  taps: number;
}

export const rowBytes = ({ format, inputs, taps }: Layout): number => (taps * Math.ceil(inputs / 4) * BITS[format]) / 2;

/** Blocks suit only plain matrices, and rows that they divide. */
export const quantizedFormat = (wanted: Quantization, inputs: number, plain: boolean): WeightFormat =>
  wanted === "int4" && plain && inputs % BLOCK === 0 ? "blocks" : "int8";

let halves: Float32Array | undefined;

function fromHalf(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  const finite = exponent ? 2 ** (exponent - 15) * (1 + fraction) : 2 ** -14 * fraction;
  return (bits >> 15 ? -1 : 1) * (exponent < 31 ? finite : fraction ? Number.NaN : Infinity);
}

const wordsIn = ({ buffer, byteOffset, length }: Bytes) => new Uint16Array(buffer, byteOffset, length / 2);

export function toFloats(bytes: Bytes, dtype: string): Float32Array<ArrayBuffer> {
  if (dtype === "F32") return new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  const words = wordsIn(bytes);
  const floats = new Float32Array(bytes.length / 2);
  if (dtype === "BF16") {
    const bits = new Uint32Array(floats.buffer);
    for (let i = 0; i < words.length; i++) bits[i] = (words[i] as number) << 16;
    return floats;
  }
  halves ??= Float32Array.from({ length: 2 ** 16 }, (_, bits) => fromHalf(bits));
  for (let i = 0; i < words.length; i++) floats[i] = halves[words[i] as number] as number;
  return floats;
}

/** Each run of `length` values as whole multiples of its own scale, which makes the largest `most`. */
function rounded(values: Float32Array, length: number, most: number) {
  const steps = new Int8Array(values.length);
  const scale = new Float32Array(values.length / length);
  for (let run = 0, from = 0; run < scale.length; run++, from += length) {
    let largest = 0;
    for (let i = from; i < from + length; i++) largest = Math.max(largest, Math.abs(values[i] as number));
    scale[run] = largest / most;
    const step = scale[run] || 1;
    for (let i = from; i < from + length; i++) steps[i] = Math.floor((values[i] as number) / step + 0.5);
  }
  return { steps, scale };
}

function toBlocks(values: Float32Array): Uint8Array<ArrayBuffer> {
  const { steps, scale } = rounded(values, BLOCK, 7);
  const packed = new Uint8Array(20 * scale.length);
  for (let i = 0; i < steps.length / 2; i++)
    packed[i + 4 * (i >> 4)] = ((steps[2 * i] as number) & 15) | ((steps[2 * i + 1] as number) << 4);
  const words = new Float32Array(packed.buffer);
  for (let block = 0; block < scale.length; block++) words[5 * block + 4] = scale[block] as number;
  return packed;
}

/** Whole rows, each [inputs, taps]. Only int8 has a `scale` per row. */
export function pack(
  bytes: Bytes,
  dtype: string,
  { format, inputs, taps }: Layout,
): { values: PackedValues; scale?: Float32Array<ArrayBuffer> } {
  if (format === "blocks") return { values: toBlocks(toFloats(bytes, dtype)) };
  if (format !== "int8")
    return { values: toKernelOrder(format === "f32" ? toFloats(bytes, dtype) : wordsIn(bytes), inputs, taps) };
  const { steps, scale } = rounded(toFloats(bytes, dtype), inputs * taps, 127);
  return { values: toKernelOrder(steps, inputs, taps), scale };
}
