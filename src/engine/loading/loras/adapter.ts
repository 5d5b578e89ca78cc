/**
 * LoRAs on a layer that is packed in blocks. Their change is mostly less than one of its steps, and would be rounded
 * away in a merge. So their factors stay beside it on the device, as one product whose rank is the sum of theirs.
 */
import type { Affine } from "../../ops/matrix.ts";
import { withLowRank } from "../../ops/packed.ts";
import type { StoredTensor, TensorEntry } from "../../weights/formats/format.ts";
import type { Fill, Weights, Write } from "../weights.ts";
import type { FactorReader } from "./file.ts";
import { rawLayer, type Term } from "./merge.ts";

/** Some of a layer's rows. */
export type Run = Pick<Fill, "source" | "from" | "count">;

export class Adapter {
  readonly layer: Affine;
  readonly #runs: Run[];
  /** Where each LoRA's share of the rank begins, by its first factor. */
  readonly #starts = new Map<TensorEntry, number>();
  readonly #down: Affine;
  readonly #up: Affine;

  constructor(layer: Affine, runs: Run[], downs: Set<TensorEntry>, weights: Weights) {
    let total = 0;
    for (const down of downs) {
      this.#starts.set(down, total);
      total += down.shape[0] as number;
    }
    const rank = 4 * Math.ceil(total / 4); // As the kernels pad it.
    const factor = (outputs: number, inputs: number): Affine =>
      rawLayer(weights.constant(4 * outputs * inputs, [outputs, inputs], "a LoRA", weights.layerLimit));
    this.#runs = runs;
    this.#down = factor(rank, layer.inputs);
    this.#up = factor(layer.outputs, rank);
    this.layer = withLowRank(layer, this.#down, this.#up);
  }

  async writes(terms: Map<StoredTensor, Term[]>, reader: FactorReader): Promise<Write[]> {
    const { inputs, outputs: rank } = this.#down;
    const down = new Float32Array(rank * inputs);
    const up = new Float32Array(this.#up.outputs * rank);
    let row = 0;
    for (const { source, from, count } of this.#runs) {
      for (const term of terms.get(source) ?? []) {
        const start = this.#starts.get(term.down) as number;
        const r = term.down.shape[0] as number;
        down.set(await reader.read(term.file, term.down), start * inputs);
        const B = await reader.read(term.file, term.up); // [the source's rows, r]
        for (let i = 0; i < count; i++)
          for (let j = 0; j < r; j++) up[(row + i) * rank + start + j] = term.scale * (B[(from + i) * r + j] as number);
      }
      row += count;
    }
    return [
      [this.#down.values, 0, down],
      [this.#up.values, 0, up],
    ];
  }
}
