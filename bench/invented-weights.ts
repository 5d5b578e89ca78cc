/** Weights for a published network without its files. */
import type { Device } from "../src/engine/device/device.ts";
import { Weights } from "../src/engine/loading/weights.ts";
import type { StoredTensor } from "../src/engine/weights/formats/format.ts";

/** Has whatever tensor a network asks for, as `invent` makes it up. */
export class InventedWeights extends Weights {
  readonly #invent: (name: string, shape: number[]) => StoredTensor;

  constructor(device: Device, invent: (name: string, shape: number[]) => StoredTensor) {
    super(device, { tensors: new Map(), location: "an invented checkpoint" });
    this.#invent = invent;
  }

  override find(name: string, shape: number[]): StoredTensor {
    const { tensors } = this.stateDict;
    if (!tensors.has(name)) tensors.set(name, this.#invent(name, shape));
    return super.find(name, shape);
  }
}
