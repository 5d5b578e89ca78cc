/** Reads the safetensors format: a header's length, the header as JSON, then the tensors' bytes. */
import * as v from "valibot";
import type { SmaltiError } from "../../contract/errors.ts";
import { invalidModel } from "../../contract/schema.ts";
import { product } from "../device/shapes.ts";
import type { PackedValues } from "../ops/matrix.ts";

export interface StoredTensor {
  shape: number[];
  values: PackedValues;
}

/** A tensor as the header describes it. Its bytes are counted from the start of the file. */
export interface TensorEntry {
  name: string;
  dtype: string;
  shape: number[];
  from: number;
  to: number;
}

/** Room for about 100,000 tensors. */
const MAX_HEADER_BYTES = 2 ** 24;
const ARRAYS = { F32: Float32Array, F16: Uint16Array, I8: Int8Array, U8: Uint8Array };
const Size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const Entry = v.object({ dtype: v.string(), shape: v.array(Size), data_offsets: v.strictTuple([Size, Size]) });

export const pickled = (location: string): SmaltiError =>
  invalidModel(
    location,
    "is a pickle, which could run code, so Smalti does not open it",
    'Download the model, convert it to safetensors with "python -m training.convert FOLDER", and open that folder.',
  );

export const wrongType = (location: string, { name, dtype }: TensorEntry, known: object): SmaltiError =>
  invalidModel(location, `stores "${name}" as ${dtype}`, `Store it as one of: ${Object.keys(known).join(", ")}.`);

const foreign = (location: string): SmaltiError => invalidModel(location, "is not a safetensors file");

/** Where the header ends, from the file's first bytes. */
export function headerEnd(bytes: Uint8Array, location: string): number {
  if (bytes[8] !== "{".charCodeAt(0)) {
    // PyTorch writes a zip archive, and once wrote a bare pickle.
    throw (bytes[0] === 0x50 && bytes[1] === 0x4b) || bytes[0] === 0x80 ? pickled(location) : foreign(location);
  }
  const length = Number(new DataView(bytes.buffer, bytes.byteOffset).getBigUint64(0, true));
  if (length > MAX_HEADER_BYTES) throw invalidModel(location, "has a header of more than 16 MiB");
  return 8 + length;
}

function readHeader(bytes: Uint8Array, end: number, location: string): object {
  try {
    if (end <= bytes.length)
      return JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(bytes.subarray(8, end)));
  } catch {}
  throw foreign(location);
}

/** In the order of their bytes, which the format requires to follow each other without gap or overlap. */
export function parseHeader(bytes: Uint8Array, location: string): TensorEntry[] {
  const start = headerEnd(bytes, location);
  const entries = Object.entries(readHeader(bytes, start, location))
    .filter(([name]) => name !== "__metadata__")
    .map(([name, entry]): TensorEntry => {
      if (!v.is(Entry, entry)) throw invalidModel(location, `describes the tensor "${name}" wrongly`);
      const [from, to] = entry.data_offsets;
      return { name, dtype: entry.dtype, shape: entry.shape, from: start + from, to: start + to };
    })
    .sort((a, b) => a.from - b.from || a.to - b.to);
  for (const [i, { name, dtype, shape, from, to }] of entries.entries()) {
    const bits = Number(dtype.match(/\d+/)?.[0] ?? 8); // Only BOOL has no width in its name.
    if (8 * (to - from) !== product(shape) * bits || from !== (entries[i - 1]?.to ?? start))
      throw invalidModel(location, `has the wrong number of bytes for "${name}"`);
  }
  return entries;
}

export function parseSafetensors(bytes: Uint8Array<ArrayBuffer>, location: string): Map<string, StoredTensor> {
  const tensors = new Map<string, StoredTensor>();
  const entries = parseHeader(bytes, location);
  if ((entries.at(-1)?.to ?? headerEnd(bytes, location)) !== bytes.length)
    throw invalidModel(location, "is not as long as its header says");
  for (const entry of entries) {
    const { name, dtype, shape, from, to } = entry;
    if (!Object.hasOwn(ARRAYS, dtype)) throw wrongType(location, entry, ARRAYS);
    // A copy, because the format does not promise alignment.
    tensors.set(name, { shape, values: new ARRAYS[dtype as keyof typeof ARRAYS](bytes.slice(from, to).buffer) });
  }
  return tensors;
}

/** Zeros in the shapes and types that a header gives, unless those would take more than `limit` bytes. */
export function blankTensors(head: Uint8Array, limit: number): Map<string, StoredTensor> {
  const bytes = new Uint8Array(Math.min(limit, parseHeader(head, "").at(-1)?.to ?? 0));
  bytes.set(head.subarray(0, headerEnd(head, "")));
  return parseSafetensors(bytes, "");
}
