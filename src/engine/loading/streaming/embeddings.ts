/** A language model's embedding table has hundreds of megabytes, and a prompt needs a few rows. So it stays in the cache. */
import { SmaltiError } from "../../../contract/errors.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { expand } from "../../ops/packed.ts";
import type { StoredEmbedding } from "../../published/components.ts";
import { unsupported } from "../../published/config.ts";
import type { Range } from "../../weights/checkpoint.ts";
import type { Download } from "../../weights/download.ts";
import { blockFormatOf, keepingBlocks, padded } from "../../weights/gguf-packing.ts";
import { Progress } from "../../weights/hosts/retries.ts";
import type { Bytes } from "../../weights/hosts/transfer.ts";
import { PLAIN, toFloats, wrongType } from "../../weights/packing.ts";
import { PieceReader } from "../../weights/pieces.ts";
import { bytesPerRow, type Weights } from "../weights.ts";
import type { FileTensor } from "./assembly.ts";

export type Origin = Pick<Download, "folder" | "deposit">;

const embeddings = new WeakMap<Weights, FileEmbedding[]>();

/** Those that the network has asked for. */
export const embeddingsOf = (weights: Weights): FileEmbedding[] => embeddings.get(weights) ?? [];

export class FileEmbedding implements StoredEmbedding {
  readonly tensor: FileTensor;
  /** Of its file's pieces as they first loaded, by key. */
  readonly digests = new Map<string, string>();
  /** A network that is only being rehearsed has none. */
  origin?: () => Origin;

  constructor(weights: Weights, name: string, rows: number, width: number) {
    const { location } = weights.stateDict;
    const { dtypes } = keepingBlocks(PLAIN);
    const tensor = weights.find(`${name}.weight`, [rows, width]) as FileTensor;
    if (!Object.hasOwn(dtypes, tensor.dtype)) throw wrongType(location, tensor.name, tensor.dtype, dtypes);
    if (tensor.strides) throw unsupported(location, `stores "${tensor.name}" other than row by row`);
    this.tensor = tensor;
    embeddings.set(weights, [...embeddingsOf(weights), this]);
  }

  async read(ids: number[], signal: AbortSignal): Promise<Bytes | undefined> {
    const { tensor, origin } = this;
    if (!origin) return undefined;
    const length = bytesPerRow(tensor);
    const ranges = ids.map((id): Range => [tensor.from + id * length, tensor.from + (id + 1) * length]);
    const rows = new Uint8Array(ids.length * length);
    const download = { ...origin(), signal, progress: new Progress(0) };
    download.progress.underWay = true;
    for await (const piece of new PieceReader(download).some(tensor.file, ranges)) {
      if (piece.digest !== this.digests.get(piece.key)) {
        const location = download.folder.locate(tensor.file.path);
        throw new SmaltiError("CORRUPT_WEIGHTS", `${location} has changed since it loaded. Load the model again.`);
      }
      for (const [i, [from, to]] of ranges.entries()) {
        const start = Math.max(from, piece.from);
        const end = Math.min(to, piece.to);
        if (start < end)
          rows.set(piece.bytes.subarray(start - piece.from, end - piece.from), i * length + start - from);
      }
    }
    return rows;
  }

  upload(device: Device, count: number, rows = new Uint8Array(count * bytesPerRow(this.tensor))): Tensor {
    const { dtype, shape } = this.tensor;
    const own = [count, shape[1] as number];
    const format = blockFormatOf(dtype);
    if (!format) return device.upload(toFloats(rows, dtype), own);
    const blocks = padded(rows, format);
    return expand(device.upload(blocks, [blocks.length / 2]), format, own);
  }
}
