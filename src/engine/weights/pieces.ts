/** Streams a checkpoint's file a piece at a time, from the cache or its host, and checks it as it goes by. */
import { sha256 as streamedSha256 } from "@noble/hashes/sha2.js";
import { SmaltiError } from "../../contract/errors.ts";
import { DIGEST_LENGTH, readVerified, writeWithDigest } from "./cache/store.ts";
import { PIECE_BYTES, type Piece, piecesOf, type Range, type TensorFile } from "./checkpoint.ts";
import { sha256, toHex } from "./digest.ts";
import type { Download } from "./download.ts";
import { type Bytes, corrupt, Reader, transfer, UNLISTED_DIGEST } from "./hosts/transfer.ts";
import { covers } from "./ranges.ts";

/** A file failed its check, and some of its pieces were from an earlier load. They are gone now, so another may succeed. */
export class StalePiecesError extends SmaltiError {}

interface Arrival extends Piece {
  /** They last until the next piece is asked for. */
  bytes: Bytes;
  digest: string;
}

export class PieceReader {
  readonly #download: Download;
  /** The digest of each piece that this load has met, and the keys of those that it first met in the cache. */
  readonly #seen = new Map<string, string>();
  readonly #inherited = new Set<string>();
  // Used over and over. New ones, left to the collector, would pile up to hundreds of megabytes.
  readonly #piece = new Uint8Array(PIECE_BYTES);
  readonly #entry = new Uint8Array(DIGEST_LENGTH + PIECE_BYTES);

  constructor(download: Download) {
    this.#download = download;
  }

  /** Just the pieces that hold these ranges. `all` must follow, since only that checks them. */
  some(file: TensorFile, ranges: Range[]): AsyncGenerator<Arrival> {
    const touched = piecesOf(file).filter((piece) => ranges.some(([from, to]) => from < piece.to && piece.from < to));
    return this.#read(file, touched);
  }

  /** Sets the file's `digest`. With one from an earlier load, the slower hash of the whole is spared. */
  async *all(file: TensorFile): AsyncGenerator<Arrival> {
    const whole = covers(file.ranges, [[0, file.bytes]]);
    const hash = whole && file.sha256 && !file.digest ? streamedSha256.create() : undefined;
    const digests: string[] = [];
    for await (const piece of this.#read(file, piecesOf(file))) {
      hash?.update(piece.bytes);
      digests.push(piece.digest);
      yield piece;
      this.#download.progress.add(piece.bytes.length);
    }
    const digest = await sha256(digests.join(""));
    if (hash && toHex(hash.digest()) !== file.sha256) await this.#condemn(file, UNLISTED_DIGEST);
    if (file.digest && file.digest !== digest)
      await this.#condemn(file, "differs from the copy that was loaded before");
    file.digest = digest;
  }

  /** One transfer serves each run of neighbours that the cache lacks. */
  async *#read(file: TensorFile, pieces: Piece[]): AsyncGenerator<Arrival> {
    const { signal, deposit } = this.#download;
    let source: Reader | undefined;
    try {
      for (const [i, piece] of pieces.entries()) {
        signal.throwIfAborted();
        const kept = deposit && (await readVerified(piece.key));
        if (kept || pieces[i - 1]?.to !== piece.from) {
          await source?.close();
          source = undefined;
        }
        if (!kept) source ??= this.#open(file, pieces.slice(i));
        const arrival = { ...piece, ...(kept ?? (await this.#fetch(source as Reader, file, piece))) };
        const before = this.#seen.get(piece.key);
        if (before && before !== arrival.digest) await this.#condemn(file, "gave other bytes when it was read again");
        if (kept && !before) this.#inherited.add(piece.key);
        this.#seen.set(piece.key, arrival.digest);
        yield arrival;
      }
    } finally {
      await source?.close();
    }
  }

  /** From the first of these pieces to the first gap between them. */
  #open({ path, stamp, sha256: listed }: TensorFile, pieces: Piece[]): Reader {
    const { folder, signal, progress } = this.#download;
    const last = pieces.find((piece, i) => piece.to !== pieces[i + 1]?.from);
    const span: Range = [pieces[0]?.from ?? 0, last?.to ?? 0];
    const onOpen = (opened: { stamp: string }): void => {
      // A file that has a listed digest is pinned, and its CDN may give the same bytes another ETag.
      if (!listed && opened.stamp && stamp && opened.stamp !== stamp)
        throw new SmaltiError("DOWNLOAD_FAILED", `${folder.locate(path)} changed while it was loading. Try again.`);
    };
    return new Reader(transfer(folder, path, signal, { span, progress, onOpen }));
  }

  async #fetch(source: Reader, file: TensorFile, { key, from, to }: Piece): Promise<{ bytes: Bytes; digest: string }> {
    const { folder, deposit } = this.#download;
    const bytes = this.#piece.subarray(0, await source.fill(this.#piece.subarray(0, to - from)));
    if (from + bytes.length < to)
      throw corrupt(folder.locate(file.path), `ends after ${from + bytes.length} of ${file.bytes} bytes`);
    const digest = await sha256(bytes);
    await deposit?.keep(() => writeWithDigest(key, bytes, digest, this.#entry));
    return { bytes, digest };
  }

  /** Nothing tells which piece is damaged, so all of the file's go. */
  async #condemn(file: TensorFile, problem: string): Promise<never> {
    const { folder, deposit } = this.#download;
    const keys = piecesOf(file).map(({ key }) => key);
    file.digest = undefined;
    await deposit?.discard(keys);
    const Kind = keys.some((key) => this.#inherited.has(key)) ? StalePiecesError : SmaltiError;
    throw corrupt(folder.locate(file.path), problem, Kind);
  }
}
