/** Reads a header whose length is known only at its end. */
import { invalidModel } from "../../../../contract/schema.ts";
import { corrupt } from "../../hosts/transfer.ts";
import type { RandomAccess } from "../format.ts";

/** A language model's header has its whole vocabulary, of up to about 15 MB. */
export const MAX_HEADER_BYTES = 2 ** 26;
/** Each read may be a request, so it takes as much as all before it, within these bounds. */
const LEAST_READ = 2 ** 18;
const MOST_READ = 2 ** 22;

/** Little-endian. What is read must first be asked for with `need`. */
export class Cursor {
  position = 0;
  readonly #file: RandomAccess;
  #window = new DataView(new ArrayBuffer(0));
  /** Of the window, in the file. */
  #start = 0;

  constructor(file: RandomAccess) {
    this.#file = file;
  }

  /** Spares a long list an `await` for each entry. */
  has(length: number): boolean {
    return this.position + length <= this.#start + this.#window.byteLength;
  }

  async need(length: number): Promise<void> {
    if (this.has(length)) return;
    const { location, read } = this.#file;
    const { position } = this;
    if (position + length > MAX_HEADER_BYTES) throw invalidModel(location, "has a header of more than 64 MiB");
    const bytes = await read(position, position + Math.max(length, LEAST_READ, Math.min(position, MOST_READ)));
    if (bytes.length < length) throw corrupt(location, "ends within its header");
    this.#window = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#start = position;
  }

  u32(): number {
    return this.#window.getUint32(this.#advance(4), true);
  }

  /** Inexact from 2⁵³ on, which is past every limit. */
  u64(): number {
    return this.u32() + 2 ** 32 * this.u32();
  }

  text(length: number): string {
    const { buffer, byteOffset } = this.#window;
    return new TextDecoder().decode(new Uint8Array(buffer, byteOffset + this.#advance(length), length));
  }

  #advance(length: number): number {
    this.position += length;
    return this.position - length - this.#start;
  }
}
