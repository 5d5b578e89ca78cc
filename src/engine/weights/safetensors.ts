/** Reads the safetensors format: a header's length, the header as JSON, then the tensors' bytes. */
import * as v from "valibot";
import { product } from "../gpu/tensor.ts";
import type { PackedValues } from "../ops/matrix.ts";
import { invalidModel } from "./manifest.ts";

export interface StoredTensor {
  shape: number[];
  values: PackedValues;
}

const ARRAYS = { F32: Float32Array, F16: Uint16Array, I8: Int8Array, U8: Uint8Array };
const Size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const Entry = v.object({ dtype: v.string(), shape: v.array(Size), data_offsets: v.strictTuple([Size, Size]) });

function readHeader(bytes: Uint8Array): [header: object, end: number] | undefined {
  try {
    const end = 8 + Number(new DataView(bytes.buffer, bytes.byteOffset, bytes.length).getBigUint64(0, true));
    const header: unknown = end <= bytes.length && JSON.parse(new TextDecoder().decode(bytes.subarray(8, end)));
    return typeof header === "object" && header !== null ? [header, end] : undefined;
  } catch {
    return undefined;
  }
}

export function parseSafetensors(bytes: Uint8Array<ArrayBuffer>, location: string): Map<string, StoredTensor> {
  const [header, start] = readHeader(bytes) ?? [];
  if (!header || !start) throw invalidModel(location, "is not a safetensors file");
  const tensors = new Map<string, StoredTensor>();
  for (const [name, entry] of Object.entries(header)) {
    if (name === "__metadata__") continue;
    if (!v.is(Entry, entry)) throw invalidModel(location, `describes the tensor "${name}" wrongly`);
    if (!Object.hasOwn(ARRAYS, entry.dtype)) {
      throw invalidModel(
        location,
        `stores "${name}" as ${entry.dtype}`,
        `Store it as one of: ${Object.keys(ARRAYS).join(", ")}.`,
      );
    }
    const Values = ARRAYS[entry.dtype as keyof typeof ARRAYS];
    const [from, to] = entry.data_offsets;
    if (to - from !== product(entry.shape) * Values.BYTES_PER_ELEMENT || start + to > bytes.length) {
      throw invalidModel(location, `has the wrong number of bytes for "${name}"`);
    }
    // A copy, because the format does not promise alignment.
    tensors.set(name, { shape: entry.shape, values: new Values(bytes.slice(start + from, start + to).buffer) });
  }
  return tensors;
}
