/** Reads the safetensors format: a header's length, the header as JSON, then the tensors' bytes. */
import * as v from "valibot";
import type { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { product } from "../../device/shapes.ts";
import { elementBytes } from "../packing.ts";
import type { Format, StoredTensor, TensorEntry } from "./format.ts";

/** Room for about 100,000 tensors. */
const MAX_HEADER_BYTES = 2 ** 24;
const Size = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
const Entry = v.object({ dtype: v.string(), shape: v.array(Size), data_offsets: v.strictTuple([Size, Size]) });

const foreign = (location: string): SmaltiError => invalidModel(location, "is not a safetensors file");

const recognises = (start: Uint8Array): boolean => start[8] === "{".charCodeAt(0);

/** Where the header ends, from the file's first bytes. */
export function headerEnd(bytes: Uint8Array, location: string): number {
  if (!recognises(bytes)) throw foreign(location);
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
    if (to - from !== product(shape) * elementBytes(dtype) || from !== (entries[i - 1]?.to ?? start))
      throw invalidModel(location, `has the wrong number of bytes for "${name}"`);
  }
  return entries;
}

/** What a writer noted in the header. Nothing, for a file of another format. */
export function metadataOf(bytes: Uint8Array, location: string): Record<string, unknown> {
  const header = recognises(bytes) ? readHeader(bytes, headerEnd(bytes, location), location) : {};
  return Object((header as Record<string, unknown>).__metadata__);
}

export const safetensors: Format = {
  recognises,
  async read({ location, read }) {
    const end = headerEnd(await read(0, 9), location);
    const tensors = parseHeader(await read(0, end), location);
    return { stateDicts: new Map([["", tensors]]), bytes: tensors.at(-1)?.to ?? end };
  },
};

/** A whole file that is in memory. */
export function parseSafetensors(bytes: Uint8Array<ArrayBuffer>, location: string): Map<string, StoredTensor> {
  const entries = parseHeader(bytes, location);
  if ((entries.at(-1)?.to ?? headerEnd(bytes, location)) !== bytes.length)
    throw invalidModel(location, "is not as long as its header says");
  // Copies, because the format does not promise alignment.
  return new Map(entries.map((entry) => [entry.name, { ...entry, bytes: bytes.slice(entry.from, entry.to) }]));
}
