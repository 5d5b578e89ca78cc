/** What is on a device, and how room is made there: first in its idle pools, and then by a component's leaving. */

import { SmaltiError } from "../../../contract/errors.ts";
import type { Device } from "../../device/device.ts";
import { sum } from "../../device/shapes.ts";
import type { Resident } from "../model.ts";
import { bytesOf, inOrderOfLeaving, victimsAmong } from "./eviction.ts";
import { type Footprint, growthOf } from "./footprints.ts";

/** What must be on the device at once. */
export interface Demand {
  needed: Resident[];
  footprint?: Footprint;
  /** Of weights that are no component's. */
  otherBytes?: number;
  /** By any stage of the same call. */
  used?: Resident[];
}

const megabytes = (bytes: number, round: (x: number) => number): string => `${round(bytes / 1e5) / 10} MB`;

export class Occupancy {
  /** Of all loaded models, with or without their memory. */
  readonly components = new Set<Resident>();
  /** Of each list, at most one is on the device, whatever room there seems to be. */
  readonly rivalries = new Set<Resident[]>();
  readonly #device: Device;

  constructor(device: Device) {
    this.#device = device;
  }

  usedBy({ blocks }: Footprint): Resident[] {
    return [...this.components].filter(({ constants }) => constants.some(({ block }) => blocks.has(block)));
  }

  /** What cannot leave: the device's own buffers, and the weights of Smalti's own models. */
  fixedBytes(): Promise<number> {
    const { memory } = this.#device;
    return this.#device.run(() => memory.bytes - sum(memory.pooled()) - bytesOf(...this.#allocated()));
  }

  checkCapacity(bytes: number, subject: string, cures: string): void {
    const { capacity = Infinity } = this.#device;
    if (bytes <= capacity) return;
    const needs = `${subject} needs ${megabytes(bytes, Math.ceil)} of memory at once`;
    const problem = `${needs}, and the CPU may have ${megabytes(capacity, Math.floor)}`;
    throw new SmaltiError("LIMIT_EXCEEDED", `${problem}. ${cures}, or run on WebGPU.`);
  }

  checkFits(bytes: number, subject: string, cures: string): void {
    this.checkCapacity(bytes, subject, cures);
    const { ceiling } = this.#device.memory;
    if (bytes <= ceiling) return;
    const needs = `${subject} needs ${megabytes(bytes, Math.ceil)} of memory at once`;
    const problem = `${needs}, and memoryLimit allows ${megabytes(ceiling, Math.floor)}`;
    throw new SmaltiError("OUT_OF_MEMORY", `${problem}. ${cures}, or raise memoryLimit.`);
  }

  /** By how much the demand would pass the limit, after emptying the pools if it would at all. */
  shortageFor({ needed, footprint, otherBytes = 0 }: Demand): Promise<number> {
    const device = this.#device;
    const { memory } = device;
    const arriving = otherBytes + bytesOf(...needed.filter(({ allocated }) => !allocated));
    const working = (): number => (footprint ? growthOf(footprint, memory.pooled()) : 0);
    const shortage = (): number => memory.bytes + arriving + working() - memory.ceiling;
    return device.run(() => {
      if (shortage() > 0) device.release([]);
      return shortage();
    });
  }

  /** Those that are on the device, and must leave before any of these comes. */
  rivalsOf(arriving: Resident[]): Resident[] {
    const concerned = [...this.rivalries].filter((rivals) => rivals.some((own) => arriving.includes(own)));
    return concerned.flat().filter((own) => own.allocated && !arriving.includes(own));
  }

  async makeRoom(demand: Demand): Promise<void> {
    const device = this.#device;
    const { needed, used = [] } = demand;
    for (const rival of this.rivalsOf(needed)) await rival.unload();
    // A model that takes turns has no room for one stage's idle blocks beside the next one's.
    if ([...this.rivalries].flat().some((own) => used.includes(own))) await device.run(() => device.release([]));
    const shortage = await this.shortageFor(demand);
    if (shortage > 0) for (const victim of victimsAmong(this.#evictable(demand), shortage)) await victim.unload();
  }

  /**
   * After a failed allocation, nothing says how much was lacking. So the pools go first, and then one component at a
   * time. Resolves with whether another try is worth it.
   */
  async relieve(demand: Demand, firstFailure: boolean): Promise<boolean> {
    const device = this.#device;
    await device.run(() => device.release([]));
    if (firstFailure) return true;
    const [victim] = this.#evictable(demand);
    await victim?.unload();
    return !!victim;
  }

  #allocated(): Resident[] {
    return [...this.components].filter(({ allocated }) => allocated);
  }

  #evictable({ needed, used = [] }: Demand): Resident[] {
    const candidates = this.#allocated().filter((own) => !needed.includes(own) && own.constants.length > 0);
    return inOrderOfLeaving(candidates, used);
  }
}
