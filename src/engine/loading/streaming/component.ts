/** One network of a checkpoint. Its weights stream onto the device and leave it again, apart from the other networks'. */
import type { Job } from "../../../contract/job.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { isOutOfMemory } from "../../device/errors.ts";
import { PIECE_BYTES, type Range, type TensorFile } from "../../weights/checkpoint.ts";
import { contiguous } from "../../weights/formats/strided.ts";
import { Progress } from "../../weights/hosts/retries.ts";
import type { Bytes } from "../../weights/hosts/transfer.ts";
import { PieceReader } from "../../weights/pieces.ts";
import { lengthOf, RowSink } from "../../weights/ranges.ts";
import type { Loras } from "../loras/loras.ts";
import type { Resident } from "../model.ts";
import { bytesPerRow, type Fill, type Weights, type Write } from "../weights.ts";
import type { FileTensor } from "./assembly.ts";
import { embeddingsOf, type Origin } from "./embeddings.ts";

/** The bytes that a fill needs. A strided tensor's rows may lie anywhere among its own. */
export function rangeOf({ source, from, count }: Fill): Range {
  const tensor = source as FileTensor;
  if (tensor.strides) return [tensor.from, tensor.to];
  return [tensor.from + from * bytesPerRow(tensor), tensor.from + (from + count) * bytesPerRow(tensor)];
}

/** Hands on a tensor's bytes all at once, row by row. */
const wholeSink = (tensor: FileTensor, use: (bytes: Bytes) => void): RowSink =>
  new RowSink([tensor.from, tensor.to], tensor.to - tensor.from, (bytes) =>
    use(tensor.strides ? contiguous(bytes, tensor) : bytes),
  );

function sinkOf(device: Device, fill: Fill): RowSink {
  const tensor = fill.source as FileTensor;
  const rowBytes = bytesPerRow(tensor);
  function upload(rows: Bytes, first: number): void {
    for (const write of fill.convert(rows, first)) device.fill(...write);
  }
  if (!tensor.strides) return new RowSink(rangeOf(fill), rowBytes, upload);
  return wholeSink(tensor, (all) => upload(all.subarray(fill.from * rowBytes, (fill.from + fill.count) * rowBytes), 0));
}

/** Fetches the values that a network needs while it is being built, and leaves them with their tensors. */
export async function readAhead(pieces: PieceReader, tensors: FileTensor[]): Promise<void> {
  const scratch = new Uint8Array(tensors.length && PIECE_BYTES);
  for (const [file, own] of Map.groupBy(tensors, ({ file }) => file)) {
    const sinks = own.map((tensor) => wholeSink(tensor, (bytes) => Object.assign(tensor, { bytes: bytes.slice() })));
    const ranges = sinks.map(({ range }) => range);
    for await (const { bytes, from } of pieces.some(file, ranges))
      for (const sink of sinks) sink.take(bytes, from, scratch);
  }
}

export class StreamedComponent implements Resident {
  allocated = false;
  readonly #device: Device;
  readonly #weights: Weights;
  readonly #files: TensorFile[];
  readonly #origin: () => Origin;
  readonly #loras?: Loras;

  /** `origin` is asked at each `load`. */
  constructor(device: Device, weights: Weights, files: TensorFile[], origin: () => Origin, loras?: Loras) {
    this.#device = device;
    this.#weights = weights;
    this.#files = files;
    this.#origin = origin;
    this.#loras = loras;
    for (const embedding of embeddingsOf(weights)) embedding.origin = origin;
  }

  get location(): string {
    return this.#weights.stateDict.location;
  }

  get constants(): Tensor[] {
    return this.#weights.constants;
  }

  /** The files must be what they were at the first load, however often they have been found to differ. */
  async load({ signal, on }: Job): Promise<void> {
    const progress = new Progress(lengthOf(this.#files.flatMap(({ ranges }) => ranges)), on.download);
    const digests = new Map(this.#files.map((file) => [file, file.digest]));
    await this.allocate();
    try {
      await this.#stream(new PieceReader({ ...this.#origin(), signal, progress }), signal, (error) =>
        Promise.reject(error),
      );
    } catch (error) {
      for (const [file, digest] of digests) file.digest = digest;
      await this.unload().catch(() => {});
      throw error;
    }
  }

  unload(): Promise<void> {
    return this.#device.run(() => {
      this.allocated = false;
      this.#device.release(this.constants);
    });
  }

  async allocate(): Promise<void> {
    try {
      await this.#device.run(() => {
        this.allocated = true;
        this.#weights.restore();
      });
    } catch (error) {
      await this.unload().catch(() => {});
      throw error;
    }
  }

  /** The first load. Without memory, or from when it loses or lacks any, it only checks and stores its files. */
  fill(pieces: PieceReader, signal: AbortSignal): Promise<void> {
    return this.#stream(pieces, signal, (error) => (isOutOfMemory(error) ? this.unload() : Promise.reject(error)));
  }

  async #stream(pieces: PieceReader, signal: AbortSignal, onFault: (error: unknown) => Promise<void>): Promise<void> {
    const device = this.#device;
    const scratch = new Uint8Array(this.#files.length && PIECE_BYTES);
    const merge = this.#loras?.merge(device, signal);
    const upload = async (sinks: RowSink[], bytes: Bytes, from: number): Promise<void> => {
      await device.run(async () => {
        for (const sink of sinks) sink.take(bytes, from, scratch);
        await device.idle(); // Or the browser would queue the whole model in its own memory.
      });
      await merge?.flush();
    };
    for (const file of this.#files) {
      const sinks = this.#fillsOf(file).map((fill) => sinkOf(device, merge?.intercept(fill) ?? fill));
      for await (const { bytes, from, key, digest } of pieces.all(file)) {
        for (const { digests } of embeddingsOf(this.#weights)) digests.set(key, digests.get(key) ?? digest);
        if (this.allocated) await upload(sinks, bytes, from).catch(onFault);
      }
    }
    for await (const writes of this.#loras?.adapterWrites(this.#weights, signal) ?? [])
      await this.#write(writes).catch(onFault);
  }

  #write(writes: Write[]): Promise<unknown> {
    const device = this.#device;
    return device.run(() => {
      for (const write of this.allocated ? writes : []) device.fill(...write);
      return device.idle();
    });
  }

  /** Another model's call may take the memory away while rows wait for their turn. */
  #fillsOf(file: TensorFile): Fill[] {
    return this.#weights.fills
      .filter(({ source }) => (source as FileTensor).file === file)
      .map((fill) => ({ ...fill, convert: (rows, first) => (this.allocated ? fill.convert(rows, first) : []) }));
  }
}
