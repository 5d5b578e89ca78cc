/** Shrinks a published checkpoint's weights as they load. */
import type { Quantization } from "../../contract/types.ts";
import { INT4_BLOCKS } from "../../wgsl/int4-blocks.ts";
import type { WeightFormat } from "../../wgsl/loaders.ts";
import { toKernelOrder } from "../ops/matrix.ts";
import { type Packing, PLAIN, toFloats } from "./packing.ts";

const BLOCK = 32;

/** Blocks suit only plain matrices, and rows that they divide. */
export const quantizedFormat = (wanted: Quantization, inputs: number, plain: boolean): WeightFormat =>
  wanted === "int4" && plain && inputs % BLOCK === 0 ? INT4_BLOCKS : "int8";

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

export const pack: Packing["pack"] = (bytes, dtype, layout) => {
  const { format, inputs, taps } = layout;
  if (format === INT4_BLOCKS) return { values: toBlocks(toFloats(bytes, dtype)) };
  if (format !== "int8") return PLAIN.pack(bytes, dtype, layout);
  const { steps, scale } = rounded(toFloats(bytes, dtype), inputs * taps, 127);
  return { values: toKernelOrder(steps, inputs, taps), scale };
};

export const quantizing = (wanted: Quantization): Packing => ({
  ...PLAIN,
  formatOf: (_, inputs, plain) => quantizedFormat(wanted, inputs, plain),
  pack,
});
