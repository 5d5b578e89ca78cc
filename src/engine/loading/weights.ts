/** One network's constants on a device, and the rows of stored tensors that fill each of them. */
import { SmaltiError } from "../../contract/errors.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { Device, Tensor } from "../device/device.ts";
import { product } from "../device/shapes.ts";
import type { StoredTensor } from "../weights/formats/format.ts";
import type { Bytes } from "../weights/hosts/transfer.ts";
import { elementBytes } from "../weights/packing.ts";

export type Write = [into: Tensor, offset: number, data: ArrayBufferView<ArrayBuffer>];

/** What becomes of a run of a stored tensor's rows. */
export interface Fill {
  source: StoredTensor;
  from: number;
  count: number;
  /** Takes any number of them. `first` counts from the start of the run. */
  convert(rows: Bytes, first: number): Write[];
}

/** A network's tensors as its files hold them. */
export interface StateDict {
  tensors: Map<string, StoredTensor>;
  /** Of what describes the network, for messages. */
  location: string;
  /** If files have other names for its layers: ours for one, or for each equal part of its rows. */
  rename?(layer: string): string[];
}

export const bytesPerRow = ({ dtype, shape, rowBytes }: StoredTensor): number =>
  rowBytes ?? elementBytes(dtype) * product(shape.slice(1));

export class Weights {
  readonly stateDict: StateDict;
  readonly constants: Tensor[] = [];
  /** Those that wait for their rows. */
  readonly fills: Fill[] = [];
  /** The stored tensors that the network has asked for, or has said that it does not need. */
  readonly known = new Set<StoredTensor>();
  /** Those whose values it wanted while it was being built. */
  readonly read = new Set<StoredTensor>();
  readonly #device: Device;
  readonly #postponed?: Write[];

  /** If `deferred`, the constants take no memory before `restore`. */
  constructor(device: Device, stateDict: StateDict, deferred = false) {
    this.#device = device;
    this.stateDict = stateDict;
    this.#postponed = deferred ? [] : undefined;
  }

  find(name: string, shape: number[]): StoredTensor {
    const { tensors, location } = this.stateDict;
    const tensor = tensors.get(name);
    if (!tensor) throw invalidModel(location, `describes a network with the tensor "${name}", which its weights lack`);
    if (tensor.shape.join() !== shape.join())
      throw invalidModel(
        location,
        `needs "${name}" to be [${shape.join(", ")}], but it is [${tensor.shape.join(", ")}]`,
      );
    this.known.add(tensor);
    return tensor;
  }

  /** Zeros, if the tensor has not arrived. */
  bytesOf(tensor: StoredTensor): Bytes {
    this.read.add(tensor);
    return tensor.bytes ?? new Uint8Array(elementBytes(tensor.dtype) * product(tensor.shape));
  }

  /** A product takes its weights a slice at a time, so they may have more bytes than other constants. */
  get layerLimit(): number {
    return this.#device.bufferLimit;
  }

  /** It holds these values, or so many bytes of zeros. */
  constant(
    data: ArrayBufferView<ArrayBuffer> | number,
    shape: number[],
    name: string,
    limit = this.#device.limit,
  ): Tensor {
    const device = this.#device;
    const bytes = typeof data === "number" ? data : data.byteLength;
    if (bytes > limit) {
      const needs = `${this.stateDict.location} needs ${Math.ceil(bytes / 2 ** 20)} MiB for "${name}"`;
      const allows = `this device allows ${Math.floor(limit / 2 ** 20)} in one buffer`;
      throw new SmaltiError("LIMIT_EXCEEDED", `${needs}, and ${allows}. Pass quantize, or choose a smaller model.`);
    }
    const tensor = device.declare(bytes, shape);
    this.constants.push(tensor);
    if (!this.#postponed) device.restore([tensor]);
    if (typeof data !== "number") this.#write([tensor, 0, data]);
    return tensor;
  }

  /** At once if the rows are at hand. */
  fill(fill: Fill): void {
    const { source, from, count, convert } = fill;
    const rows = source.bytes?.subarray(from * bytesPerRow(source), (from + count) * bytesPerRow(source));
    if (rows) for (const write of convert(rows, 0)) this.#write(write);
    else this.fills.push(fill);
  }

  /** Gives deferred constants their memory, and all of their values but what `fills` is to bring. */
  restore(): void {
    this.#device.restore(this.constants);
    for (const write of this.#postponed ?? []) this.#device.fill(...write);
  }

  /** A network's closures may keep this object alive, and should not keep its files' bytes. */
  forgetStored(): void {
    for (const tensor of this.stateDict.tensors.values()) tensor.bytes = undefined;
  }

  #write(write: Write): void {
    if (this.#postponed) this.#postponed.push(write);
    else this.#device.fill(...write);
  }
}
