/** Adds up · down to a network's weights on their way to the device, which does the multiplying. */

import type { Device, Tensor } from "../../device/device.ts";
import { product } from "../../device/shapes.ts";
import { linear } from "../../ops/matmul.ts";
import type { Affine } from "../../ops/matrix.ts";
import type { StoredTensor, TensorEntry } from "../../weights/formats/format.ts";
import { blockFormatOf } from "../../weights/gguf-packing.ts";
import type { Bytes } from "../../weights/hosts/transfer.ts";
import { addTo } from "../../weights/rounding.ts";
import { bytesPerRow, type Fill } from "../weights.ts";
import { FactorReader, type LoraFile } from "./file.ts";

/** One LoRA's share of a weight's change. */
export interface Term {
  file: LoraFile;
  down: TensorEntry;
  up: TensorEntry;
  scale: number;
}

/** All of a weight's terms as one product, whose rank is the sum of theirs. */
interface Factors {
  target: StoredTensor;
  rank: number;
  /** [outputs, rank], scaled. */
  up: Float32Array<ArrayBuffer>;
  /** [inputs · window, rank] */
  down: Float32Array<ArrayBuffer>;
}

/** The most values in one product. With its alarm, a readback then just fits a block of 4 MiB. */
const MAX_VALUES = 2 ** 20 - 1;

const rankOf = ({ down }: Term): number => down.shape[0] as number;

/** Of f32 values [outputs, inputs], for a raw product, which reads neither a scale nor a bias. */
export const rawLayer = (values: Tensor): Affine => ({
  format: "f32",
  outputs: values.dim(0),
  inputs: values.dim(1),
  window: 1,
  values,
  scale: values,
  bias: values,
});

/** One pass over a network's weights. */
export class Merge {
  readonly #device: Device;
  readonly #terms: Map<StoredTensor, Term[]>;
  readonly #signal: AbortSignal;
  readonly #reader: FactorReader;
  readonly #waiting: { fill: Fill; rows: Bytes; first: number }[] = [];
  /** A weight's rows come in several runs, one after the other. */
  #last?: Factors;

  constructor(device: Device, terms: Map<StoredTensor, Term[]>, signal: AbortSignal) {
    this.#device = device;
    this.#terms = terms;
    this.#signal = signal;
    this.#reader = new FactorReader(signal);
  }

  /** If a LoRA changes the fill's rows, the result writes nothing, and leaves them for `flush`. Blocks get adapters. */
  intercept(fill: Fill): Fill {
    if (!this.#terms.has(fill.source) || blockFormatOf(fill.source.dtype)) return fill;
    const convert: Fill["convert"] = (rows, first) => {
      this.#waiting.push({ fill, rows: rows.slice(), first });
      return [];
    };
    return { ...fill, convert };
  }

  /** Merges and writes the rows that wait. It runs tasks on the device, so call it outside of one. */
  async flush(): Promise<void> {
    const device = this.#device;
    for (const { fill, rows, first } of this.#waiting.splice(0)) {
      if (this.#last?.target !== fill.source) this.#last = await this.#factorsOf(fill.source);
      const factors = this.#last;
      await device.run(async () => {
        await this.#add(factors, rows, fill.from + first);
        for (const write of fill.convert(rows, first)) device.fill(...write);
      }, this.#signal);
    }
  }

  async #factorsOf(target: StoredTensor): Promise<Factors> {
    const terms = this.#terms.get(target) as Term[];
    const outputs = target.shape[0] as number;
    const width = product(target.shape.slice(1));
    const rank = 4 * Math.ceil(terms.reduce((sum, term) => sum + rankOf(term), 0) / 4); // As the kernels pad it.
    const up = new Float32Array(outputs * rank);
    const down = new Float32Array(width * rank);
    let start = 0;
    for (const term of terms) {
      const r = rankOf(term);
      const A = await this.#reader.read(term.file, term.down); // [r, width]
      const B = await this.#reader.read(term.file, term.up); // [outputs, r]
      for (let i = 0; i < width; i++)
        for (let j = 0; j < r; j++) down[i * rank + start + j] = A[j * width + i] as number;
      for (let i = 0; i < outputs; i++)
        for (let j = 0; j < r; j++) up[i * rank + start + j] = term.scale * (B[i * r + j] as number);
      start += r;
    }
    return { target, rank, up, down };
  }

  /** Changes `rows`, which begin at the weight's row `first`. */
  async #add({ target, rank, up, down }: Factors, rows: Bytes, first: number): Promise<void> {
    const device = this.#device;
    const width = down.length / rank;
    const rowBytes = bytesPerRow(target);
    const count = rows.length / rowBytes;
    const step = Math.ceil(count / Math.ceil(count / Math.max(1, Math.floor(MAX_VALUES / width))));
    const layer = rawLayer(device.upload(down, [width, rank]));
    for (let from = 0; from < count; from += step) {
      const to = Math.min(count, from + step);
      const [delta] = await device.scope(() => {
        const x = device.upload(up.subarray((first + from) * rank, (first + to) * rank), [to - from, rank]);
        return device.read(linear(x, layer, { raw: true })); // [to - from, width]
      });
      addTo(rows.subarray(from * rowBytes, to * rowBytes), target.dtype, new Float32Array(delta));
    }
  }
}
