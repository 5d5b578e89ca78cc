/** Reads parts of a file in few requests. */
import { invalidModel } from "../../../../contract/schema.ts";
import type { RandomAccess } from "../format.ts";
import { cutShort, SAVE_AGAIN } from "./errors.ts";

export interface Range {
  from: number;
  to: number;
}

/** Ranges this near are read together, with what lies between them. */
const MAX_GAP = 2 ** 12;
/** As many connections as a browser opens to one host over HTTP/1.1. */
const CONCURRENT_READS = 6;
const MAX_READS = 2 ** 12;
const MAX_BYTES = 2 ** 26;

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** Inexact above 2⁵³, which is beyond the end of any file. */
export const uint64 = (view: DataView, at: number): number =>
  view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;

export async function readExactly(file: RandomAccess, from: number, to: number): Promise<Uint8Array> {
  // HTTP has no way to ask for an empty range.
  const bytes = from < to ? await file.read(from, to) : new Uint8Array();
  if (bytes.length < to - from) throw cutShort(file.location);
  return bytes;
}

function coalesce<R extends Range>(ranges: R[]): (Range & { parts: R[] })[] {
  const spans: (Range & { parts: R[] })[] = [];
  for (const range of ranges.toSorted((a, b) => a.from - b.from)) {
    const last = spans.at(-1);
    if (last && range.from - last.to <= MAX_GAP) {
      last.to = Math.max(last.to, range.to);
      last.parts.push(range);
    } else {
      spans.push({ from: range.from, to: range.to, parts: [range] });
    }
  }
  return spans;
}

/** Gives each range's bytes to `use`, in no certain order. No read begins after a failure. */
export async function readRanges<R extends Range>(
  file: RandomAccess,
  ranges: R[],
  use: (range: R, bytes: Uint8Array) => void,
): Promise<void> {
  const spans = coalesce(ranges);
  const total = spans.reduce((sum, { from, to }) => sum + to - from, 0);
  if (spans.length > MAX_READS || total > MAX_BYTES)
    throw invalidModel(file.location, "is laid out so that listing its tensors takes too much reading", SAVE_AGAIN);
  const work = async (): Promise<void> => {
    try {
      for (let span = spans.pop(); span; span = spans.pop()) {
        const bytes = await readExactly(file, span.from, span.to);
        for (const part of span.parts) use(part, bytes.subarray(part.from - span.from, part.to - span.from));
      }
    } finally {
      spans.length = 0;
    }
  };
  await Promise.all(Array.from({ length: CONCURRENT_READS }, work));
}
