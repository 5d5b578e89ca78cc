/**
 * Reads GGUF: counts, settings, each tensor's description, and then the tensors' bytes. Of the settings only the
 * alignment matters here, so a vocabulary of 150,000 strings is passed over and never held.
 */
import { invalidModel } from "../../../../contract/schema.ts";
import { product } from "../../../device/shapes.ts";
import { corrupt } from "../../hosts/transfer.ts";
import type { Format, TensorEntry } from "../format.ts";
import { Cursor } from "./cursor.ts";
import { typeOf } from "./types.ts";

/** Of tensors, and of settings. */
const MAX_COUNT = 2 ** 16;
const MAX_NAME_BYTES = 1024;
const MAX_RANK = 5;
const DEFAULT_ALIGNMENT = 32;

/** The types of a setting's value, and the bytes of those that have a fixed size. */
const UINT32 = 4;
const STRING = 8;
const ARRAY = 9;
const SIZES = [1, 1, 2, 2, 4, 4, 4, 1, undefined, undefined, 8, 8, 8];

const malformed = (location: string, problem: string) => invalidModel(location, problem, "Get the file afresh.");

async function readName(cursor: Cursor, location: string): Promise<string> {
  await cursor.need(8);
  const length = cursor.u64();
  if (length > MAX_NAME_BYTES) throw malformed(location, `has a name of more than ${MAX_NAME_BYTES} bytes`);
  await cursor.need(length);
  return cursor.text(length);
}

async function skipValues(cursor: Cursor, type: number, count: number, location: string): Promise<void> {
  const size = SIZES[type];
  if (!size && type !== STRING) throw malformed(location, `has a setting of the type ${type}, which cannot be read`);
  if (size) cursor.position += size * count;
  else {
    for (let i = 0; i < count; i++) {
      if (!cursor.has(8)) await cursor.need(8);
      const length = cursor.u64();
      cursor.position += length;
    }
  }
}

async function readAlignment(cursor: Cursor, settings: number, location: string): Promise<number> {
  let alignment = DEFAULT_ALIGNMENT;
  for (let i = 0; i < settings; i++) {
    const key = await readName(cursor, location);
    await cursor.need(4);
    const type = cursor.u32();
    if (key === "general.alignment") {
      await cursor.need(4);
      alignment = type === UINT32 ? cursor.u32() : 0;
      if (!Number.isInteger(Math.log2(alignment)))
        throw malformed(location, "has an alignment that is no power of two");
    } else if (type === ARRAY) {
      await cursor.need(12);
      await skipValues(cursor, cursor.u32(), cursor.u64(), location);
    } else await skipValues(cursor, type, 1, location);
  }
  return alignment;
}

/** Its bytes count from the end of the header. One of a type that cannot be read has none. */
async function readEntry(cursor: Cursor, location: string): Promise<TensorEntry> {
  const name = await readName(cursor, location);
  const wrong = () => malformed(location, `describes the tensor "${name}" wrongly`);
  await cursor.need(4);
  const rank = cursor.u32();
  if (rank > MAX_RANK) throw wrong();
  await cursor.need(8 * rank + 12);
  const shape = Array.from({ length: rank }, () => cursor.u64()).reverse(); // The file has the innermost axis first.
  const { name: dtype, values = 1, bytes = 0 } = typeOf(cursor.u32());
  const from = cursor.u64();
  const to = from + (product(shape) / values) * bytes;
  if ((shape.at(-1) ?? 1) % values || ![...shape, to].every(Number.isSafeInteger)) throw wrong();
  const rowBytes = (product(shape.slice(1)) / values) * bytes;
  return { name, dtype, shape, from, to, ...((values > 1 || !bytes) && { rowBytes }) };
}

function checkApart(tensors: TensorEntry[], location: string): void {
  const names = new Set<string>();
  for (const [i, { name, from }] of tensors.entries()) {
    if (names.has(name)) throw malformed(location, `has the tensor "${name}" twice`);
    if (from < (tensors[i - 1]?.to ?? 0)) throw malformed(location, `has the wrong number of bytes for "${name}"`);
    names.add(name);
  }
}

export const gguf: Format = {
  recognises: (start) => [..."GGUF"].every((letter, i) => start[i] === letter.charCodeAt(0)),

  async read(file) {
    const { location } = file;
    const cursor = new Cursor(file);
    await cursor.need(24);
    cursor.u32(); // "GGUF"
    const version = cursor.u32();
    if (version !== 2 && version !== 3)
      throw invalidModel(location, "is GGUF of another version than 2 or 3, or is big-endian", "Choose another file.");
    const count = cursor.u64();
    const settings = cursor.u64();
    if (Math.max(count, settings) > MAX_COUNT) throw malformed(location, "lists too many tensors or settings");

    const alignment = await readAlignment(cursor, settings, location);
    const entries: TensorEntry[] = [];
    while (entries.length < count) entries.push(await readEntry(cursor, location));
    const start = alignment * Math.ceil(cursor.position / alignment);
    const tensors = entries
      .map((entry) => ({ ...entry, from: start + entry.from, to: start + entry.to }))
      .sort((a, b) => a.from - b.from || a.to - b.to);
    checkApart(tensors, location);

    const bytes = await file.size(); // Writers differ on whether the last tensor is padded.
    const end = tensors.at(-1)?.to ?? 0;
    if (bytes < end) throw corrupt(location, `has ${bytes} bytes, and its header describes ${end}`);
    return { stateDicts: new Map([["", tensors]]), bytes };
  },
};
