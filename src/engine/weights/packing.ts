/** Rows of a stored tensor to what the kernels read. */
import type { SmaltiError } from "../../contract/errors.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { WeightFormat } from "../../wgsl/loaders.ts";
import { type Layout, type PackedValues, toKernelOrder } from "../ops/matrix.ts";
import type { Bytes } from "./hosts/transfer.ts";

export const FLOAT_FORMATS: Record<string, WeightFormat> = { F32: "f32", F16: "f16", BF16: "bf16" };
const ARRAYS = { F32: Float32Array, F16: Uint16Array, I8: Int8Array, U8: Uint8Array };

/** How a model's matrices are kept on the device. A `plain` one is neither a convolution nor an embedding. */
export interface Packing {
  /** What a plain matrix may be stored as. Any other must be of floats. */
  dtypes: object;
  formatOf(dtype: string, inputs: number, plain: boolean): WeightFormat;
  /** Whole rows, each [inputs, taps]. Only int8 has a `scale` per row. */
  pack(bytes: Bytes, dtype: string, layout: Layout): { values: PackedValues; scale?: Float32Array<ArrayBuffer> };
}

/** Only BOOL has no width in its name. */
export const elementBytes = (dtype: string): number => Number(dtype.match(/\d+/)?.[0] ?? 8) / 8;

export const wrongType = (location: string, name: string, dtype: string, known: object): SmaltiError =>
  invalidModel(location, `stores "${name}" as ${dtype}`, `Store it as one of: ${Object.keys(known).join(", ")}.`);

/** A view of the same bytes. */
export function valuesIn({ buffer, byteOffset, length }: Bytes, dtype: string, location = "", name = ""): PackedValues {
  if (!Object.hasOwn(ARRAYS, dtype)) throw wrongType(location, name, dtype, ARRAYS);
  return new ARRAYS[dtype as keyof typeof ARRAYS](buffer, byteOffset, length / elementBytes(dtype));
}

let halves: Float32Array | undefined;

function fromHalf(bits: number): number {
  const exponent = (bits >> 10) & 31;
  const fraction = (bits & 1023) / 1024;
  const finite = exponent ? 2 ** (exponent - 15) * (1 + fraction) : 2 ** -14 * fraction;
  return (bits >> 15 ? -1 : 1) * (exponent < 31 ? finite : fraction ? Number.NaN : Infinity);
}

/** The value of each f16, by its bits. */
export function halfTable(): Float32Array {
  halves ??= Float32Array.from({ length: 2 ** 16 }, (_, bits) => fromHalf(bits));
  return halves;
}

export const wordsIn = ({ buffer, byteOffset, length }: Bytes) => new Uint16Array(buffer, byteOffset, length / 2);

export function toFloats(bytes: Bytes, dtype: string): Float32Array<ArrayBuffer> {
  if (dtype === "F32") return new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  const words = wordsIn(bytes);
  const floats = new Float32Array(bytes.length / 2);
  if (dtype === "BF16") {
    const bits = new Uint32Array(floats.buffer);
    for (let i = 0; i < words.length; i++) bits[i] = (words[i] as number) << 16;
    return floats;
  }
  const table = halfTable();
  for (let i = 0; i < words.length; i++) floats[i] = table[words[i] as number] as number;
  return floats;
}

export const PLAIN: Packing = {
  dtypes: FLOAT_FORMATS,
  formatOf: (dtype) => FLOAT_FORMATS[dtype] as WeightFormat,
  pack: (bytes, dtype, { format, inputs, taps }) => ({
    values: toKernelOrder(format === "f32" ? toFloats(bytes, dtype) : wordsIn(bytes), inputs, taps),
  }),
};
