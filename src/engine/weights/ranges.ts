/** Which bytes of a file to fetch for those that are wanted, and how they are handed on as they go by. */
import type { Range } from "./checkpoint.ts";
import type { Bytes } from "./hosts/transfer.ts";

/** A shorter gap passes sooner than another request would begin. */
const MIN_GAP_BYTES = 2 ** 18;

/** With less than this share unused, a file is read whole, since only then can its published digest be checked. */
const MIN_UNUSED = 1 / 20;

export const lengthOf = (ranges: Range[]): number => ranges.reduce((sum, [from, to]) => sum + to - from, 0);

export const covers = (ranges: Range[], wanted: Range[]): boolean =>
  wanted.every(([from, to]) => from === to || ranges.some(([start, end]) => start <= from && to <= end));

/** In order, and with none of them nearer to the next than `gap`. */
function merged(ranges: Range[], gap: number): Range[] {
  const result: Range[] = [];
  for (const [from, to] of ranges.toSorted(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && from - last[1] < gap) last[1] = Math.max(last[1], to);
    else result.push([from, to]);
  }
  return result;
}

/** `wanted` may overlap, and come in any order. */
export function rangesToFetch(wanted: Range[], size: number): Range[] {
  const used = wanted.filter(([from, to]) => from < to);
  if (used.length === 0) return [];
  if (size - lengthOf(merged(used, 1)) < MIN_UNUSED * size) return [[0, size]];
  const bridged = merged([[0, 0], ...used, [size, size]], MIN_GAP_BYTES);
  return bridged.filter(([from, to]) => from < to);
}

/** Takes one range of a file from the pieces that go by in order, and passes it on in whole rows. */
export class RowSink {
  readonly range: Range;
  readonly #rowBytes: number;
  readonly #use: (rows: Bytes, first: number) => void;
  #passed = 0;
  /** A row that began in an earlier piece, and how much of it has come. */
  #row?: Bytes;
  #held = 0;

  /** The bytes that `use` gets are aligned for any type, and last only until it returns. */
  constructor(range: Range, rowBytes: number, use: (rows: Bytes, first: number) => void) {
    this.range = range;
    this.#rowBytes = rowBytes;
    this.#use = use;
  }

  /** `piece` begins at the file's byte `at`. `scratch` is at least as long. */
  take(piece: Bytes, at: number, scratch: Bytes): void {
    const [from, to] = this.range;
    let rest = piece.subarray(Math.max(0, from - at), Math.max(0, to - at));
    while (rest.length) {
      const whole = this.#row ? 0 : rest.length - (rest.length % this.#rowBytes);
      const taken = whole || Math.min(rest.length, this.#rowBytes - this.#held);
      if (whole) {
        scratch.set(rest.subarray(0, whole));
        this.#pass(scratch.subarray(0, whole));
      } else this.#hold(rest.subarray(0, taken));
      rest = rest.subarray(taken);
    }
  }

  #hold(part: Bytes): void {
    this.#row ??= new Uint8Array(this.#rowBytes);
    this.#row.set(part, this.#held);
    this.#held += part.length;
    if (this.#held < this.#rowBytes) return;
    this.#pass(this.#row);
    this.#row = undefined;
    this.#held = 0;
  }

  #pass(rows: Bytes): void {
    this.#use(rows, this.#passed);
    this.#passed += rows.length / this.#rowBytes;
  }
}
