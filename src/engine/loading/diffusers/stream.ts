/** Streams a checkpoint's files onto the device, a few megabytes at a time. */
import { SmaltiError } from "../../../contract/errors.ts";
import type { Device } from "../../device/device.ts";
import { DIGEST_LENGTH, readVerified, writeWithDigest } from "../../weights/cache.ts";
import type { TensorFile } from "../../weights/checkpoint.ts";
import { PIECE_BYTES, type Piece, piecesOf } from "../../weights/checkpoint-cache.ts";
import { sha256 } from "../../weights/digest.ts";
import type { Folder } from "../../weights/folder.ts";
import type { TensorEntry } from "../../weights/safetensors.ts";
import { type Bytes, Reader, transfer } from "../../weights/transfer.ts";
import type { Fill, Fills, Write } from "./state-dict.ts";

const BATCH_BYTES = 2 ** 22;

export class WeightStream {
  /** Whether pieces still go into the cache. */
  caching: boolean;
  readonly #device: Device;
  readonly #folder: Folder;
  readonly #signal: AbortSignal;
  readonly #onBytes: (loaded: number) => void;
  #loaded = 0;
  #writes: Write[] = [];
  // Used over and over. New ones, left to the collector, would pile up to hundreds of megabytes.
  readonly #piece = new Uint8Array(PIECE_BYTES);
  readonly #entry = new Uint8Array(DIGEST_LENGTH + PIECE_BYTES);
  readonly #batch = new Uint8Array(3 * BATCH_BYTES);
  #batched = 0;

  constructor(
    device: Device,
    folder: Folder,
    caching: boolean,
    signal: AbortSignal,
    onBytes: (loaded: number) => void,
  ) {
    this.caching = caching;
    this.#device = device;
    this.#folder = folder;
    this.#signal = signal;
    this.#onBytes = onBytes;
  }

  /** Resolves with a digest of the file's bytes. */
  async upload(file: TensorFile, fills: Fills): Promise<string> {
    const digests: string[] = [];
    const reader = new Reader(this.#pieces(file, digests));
    try {
      await reader.fill(new Uint8Array(file.tensors[0]?.from ?? 0));
      for (const entry of file.tensors) await this.#uploadTensor(reader, entry, fills.get(entry) ?? []);
      await this.#flush();
      return await sha256(digests.join(""));
    } finally {
      await reader.close();
    }
  }

  async #uploadTensor(reader: Reader, { shape: [rows = 1], from, to }: TensorEntry, fills: Fill[]): Promise<void> {
    const rowBytes = (to - from) / rows;
    const most = fills.some(({ whole }) => whole) ? rows : Math.ceil(BATCH_BYTES / rowBytes);
    for (let top = 0; top < rows && rowBytes; top += most) {
      const bottom = Math.min(rows, top + most);
      const start = this.#batched;
      const end = this.#batched + (bottom - top) * rowBytes;
      const block = end > this.#batch.length ? new Uint8Array(end - start) : this.#batch.subarray(start, end);
      this.#batched = 4 * Math.ceil(end / 4);
      await reader.fill(block);
      for (const fill of fills) {
        const first = Math.max(top, fill.from);
        const last = Math.min(bottom, fill.from + fill.count);
        const own = block.subarray((first - top) * rowBytes, (last - top) * rowBytes);
        if (first < last) this.#writes.push(...fill.convert(own, first - fill.from));
      }
      if (this.#batched >= BATCH_BYTES) await this.#flush();
    }
  }

  /** Waits for the GPU, or the browser would queue the whole model in its own memory. */
  #flush(): Promise<void> {
    const device = this.#device;
    return device.run(async () => {
      for (const write of this.#writes.splice(0)) device.fill(...write);
      this.#batched = 0;
      await device.idle();
    });
  }

  /** From the cache where it has them. One transfer serves each run of the others. */
  async *#pieces(file: TensorFile, digests: string[]): AsyncGenerator<Bytes> {
    let source: Reader | undefined;
    try {
      for (const piece of piecesOf(file)) {
        this.#signal.throwIfAborted();
        const kept = this.#folder.remote ? await readVerified(piece.key) : undefined;
        if (kept) await source?.close();
        source = kept ? undefined : (source ?? this.#open(file, piece));
        const { bytes, digest } = kept ?? (await this.#download(source as Reader, file, piece));
        digests.push(digest);
        this.#loaded += piece.bytes;
        this.#onBytes(this.#loaded);
        yield bytes;
      }
    } finally {
      await source?.close();
    }
  }

  #open({ path, stamp }: TensorFile, { from }: Piece): Reader {
    const onOpen = (now: string): void => {
      if (now && stamp && now !== stamp)
        throw new SmaltiError(
          "DOWNLOAD_FAILED",
          `${this.#folder.locate(path)} changed while it was loading. Try again.`,
        );
    };
    return new Reader(transfer(this.#folder, path, this.#signal, { span: [from], onOpen }));
  }

  async #download(source: Reader, file: TensorFile, piece: Piece): Promise<{ bytes: Bytes; digest: string }> {
    const bytes = this.#piece.subarray(0, await source.fill(this.#piece.subarray(0, piece.bytes)));
    if (bytes.length < piece.bytes) {
      const problem = `ends after ${piece.from + bytes.length} of ${file.bytes} bytes`;
      const cure = "Try again, and if it persists, get the file afresh.";
      throw new SmaltiError("CORRUPT_WEIGHTS", `${this.#folder.locate(file.path)} ${problem}. ${cure}`);
    }
    const digest = await sha256(bytes);
    this.caching &&= await writeWithDigest(piece.key, bytes, digest, this.#entry);
    return { bytes, digest };
  }
}
