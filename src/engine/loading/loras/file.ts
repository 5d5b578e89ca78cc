/** A LoRA's file. It passes through the cache once, whole, and its tensors are then read one by one in any order. */
import { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { Deposit } from "../../weights/cache/deposit.ts";
import { checkpointRecord } from "../../weights/cache/records.ts";
import { PIECE_BYTES, type TensorFile } from "../../weights/checkpoint.ts";
import type { TensorEntry } from "../../weights/formats/format.ts";
import { contiguous } from "../../weights/formats/strided.ts";
import { Progress } from "../../weights/hosts/retries.ts";
import type { Bytes } from "../../weights/hosts/transfer.ts";
import { FLOAT_FORMATS, toFloats } from "../../weights/packing.ts";
import { PieceReader } from "../../weights/pieces.ts";
import { RowSink } from "../../weights/ranges.ts";
import { fileOf, type LocatedLora } from "./locate.ts";

/** Trainers save an alpha in the type of the weights, or in whichever the user's number had. */
const SCALARS: Record<string, (view: DataView) => number> = {
  F64: (view) => view.getFloat64(0, true),
  I64: (view) => Number(view.getBigInt64(0, true)),
  I32: (view) => view.getInt32(0, true),
};

function scalarOf(bytes: Bytes, dtype: string): number {
  if (Object.hasOwn(FLOAT_FORMATS, dtype)) return toFloats(bytes, dtype)[0] as number;
  return SCALARS[dtype]?.(new DataView(bytes.buffer, bytes.byteOffset)) ?? Number.NaN;
}

export class LoraFile {
  readonly contents: TensorFile;
  readonly location: string;
  /** The values of the tensors that `download` was asked to note. */
  readonly scalars = new Map<TensorEntry | undefined, number>();
  /** Whether it is in the cache, or is the user's own. A cache that has refused it is not offered it again. */
  cached = true;
  readonly #located: LocatedLora;
  /** Of each piece, as it was downloaded. */
  readonly #digests: string[] = [];

  constructor(located: LocatedLora) {
    this.contents = fileOf(located);
    this.location = located.checkpoint.url;
    this.#located = located;
  }

  /** Checks all of it, and stores it. */
  async download(scalars: TensorEntry[], signal: AbortSignal, progress: Progress): Promise<void> {
    const { folder, checkpoint, stored } = this.#located;
    const note = (tensor: TensorEntry) => (bytes: Bytes) => this.scalars.set(tensor, scalarOf(bytes, tensor.dtype));
    const sinks = scalars.map((tensor) => new RowSink([tensor.from, tensor.to], tensor.to - tensor.from, note(tensor)));
    const scratch = new Uint8Array(PIECE_BYTES);
    const deposit = this.#newDeposit();
    const pieces = new PieceReader({ folder, signal, progress, deposit });
    for await (const { bytes, from, digest } of pieces.all(this.contents)) {
      this.#digests[from / PIECE_BYTES] = digest;
      for (const sink of sinks) sink.take(bytes, from, scratch);
    }
    for (const tensor of scalars) if (!Number.isFinite(this.scalars.get(tensor))) throw this.notFinite(tensor);
    this.cached = stored || ((await deposit?.commit(checkpointRecord(checkpoint))) ?? true);
  }

  /** From the cache, or else from where it came. */
  async piece(index: number, signal: AbortSignal): Promise<Bytes> {
    const progress = new Progress(0);
    progress.underWay = true;
    // A reader of its own, since a reader's bytes last only until its next piece.
    const pieces = new PieceReader({ folder: this.#located.folder, signal, progress, deposit: this.#newDeposit() });
    const from = index * PIECE_BYTES;
    for await (const { bytes, digest } of pieces.some(this.contents, [[from, from + 1]]))
      if (digest === this.#digests[index]) return bytes;
    throw new SmaltiError("CORRUPT_WEIGHTS", `${this.location} has changed since it loaded. Load the model again.`);
  }

  notFinite({ name }: TensorEntry): SmaltiError {
    return invalidModel(this.location, `has a value in "${name}" that is no finite number`, "Get the LoRA afresh.");
  }

  #newDeposit(): Deposit | undefined {
    const { folder, checkpoint } = this.#located;
    const { id, kind, url, entries } = checkpointRecord(checkpoint);
    return folder.remote && this.cached ? new Deposit({ id, kind, url, entries, sufficient: [] }) : undefined;
  }
}

/** A network asks for its layers in about the order of a LoRA's file, so a few pieces a file spare most reads. */
const PIECES_KEPT = { perFile: 3, inAll: 12 };

/** Reads tensors of several files, in memory that does not grow with their sizes. */
export class FactorReader {
  readonly #signal: AbortSignal;
  /** The one that was used last comes first. */
  #kept: { file: LoraFile; index: number; bytes: Bytes }[] = [];

  constructor(signal: AbortSignal) {
    this.#signal = signal;
  }

  async read(file: LoraFile, tensor: TensorEntry): Promise<Float32Array<ArrayBuffer>> {
    const bytes = new Uint8Array(tensor.to - tensor.from);
    for (let at = tensor.from; at < tensor.to; ) {
      const piece = await this.#piece(file, Math.floor(at / PIECE_BYTES));
      const part = piece.subarray(at % PIECE_BYTES).subarray(0, tensor.to - at);
      bytes.set(part, at - tensor.from);
      at += part.length;
    }
    const values = toFloats(tensor.strides ? contiguous(bytes, tensor) : bytes, tensor.dtype);
    for (let i = 0; i < values.length; i++) if (!Number.isFinite(values[i])) throw file.notFinite(tensor);
    return values;
  }

  async #piece(file: LoraFile, index: number): Promise<Bytes> {
    const found = this.#kept.find((own) => own.file === file && own.index === index);
    const piece = found ?? { file, index, bytes: await file.piece(index, this.#signal) };
    const surplus = found ?? this.#kept.filter((own) => own.file === file)[PIECES_KEPT.perFile - 1];
    this.#kept = [piece, ...this.#kept.filter((own) => own !== surplus)].slice(0, PIECES_KEPT.inAll);
    return piece.bytes;
  }
}
