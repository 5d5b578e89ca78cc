/**
 * Gives loads and calls their turns in a device's memory. The components of published checkpoints leave when a stage
 * needs their room, and come back when one needs them. Under a limit that is planned, and otherwise it follows a failed
 * allocation, or a family's word that two of them should never meet.
 */

import type { Job } from "../../../contract/job.ts";
import { checkNumber } from "../../../contract/options.ts";
import { Queue } from "../../../contract/queue.ts";
import type { Device } from "../../device/device.ts";
import { isOutOfMemory } from "../../device/errors.ts";
import { sum } from "../../device/shapes.ts";
import type { LoadedPipeline, Resident } from "../model.ts";
import { bytesOf } from "./eviction.ts";
import { footprintsOf, type Pass } from "./footprints.ts";
import { type Demand, Occupancy } from "./occupancy.ts";
import { type Call, type MemoryManager, residencies } from "./on-demand.ts";

/** `perform` gets the work of each stage, and whatever `rehearse` has found. */
export interface StagedCall<Found, T> {
  rehearse(pass: Pass): Promise<Found>;
  perform(pass: Pass, work: number[], found: Found): Promise<T>;
}

/** The device's own buffers and its self-test fit in this. */
export const LEAST_LIMIT = 2 ** 20;

/** Weights that leave no more room than this share of themselves would download, and then draw nothing. */
const LEAST_WORKING_SHARE = 1 / 8;

function unlessOutOfMemory(error: unknown): void {
  if (!isOutOfMemory(error)) throw error;
}

async function retrying<T>(
  attempt: () => Promise<T>,
  relieve: (firstFailure: boolean) => Promise<boolean>,
): Promise<T> {
  for (let first = true; ; first = false) {
    try {
      return await attempt();
    } catch (error) {
      if (!(isOutOfMemory(error) && (await relieve(first)))) throw error;
    }
  }
}

export class Residency implements MemoryManager {
  readonly #device: Device;
  readonly #occupancy: Occupancy;
  /** What the device needs for itself. */
  #ownBytes = 0;
  #limited = false;
  readonly #queue = new Queue();

  constructor(device: Device) {
    this.#device = device;
    this.#occupancy = new Occupancy(device);
  }

  /** The device must hold no model yet. */
  limitTo(bytes: number): void {
    const { memory } = this.#device;
    memory.ceiling = Math.min(bytes, memory.ceiling);
    this.#limited = true;
    this.#ownBytes = memory.bytes - sum(memory.pooled());
  }

  checkWeights(bytes: number, location: string, cures = "Choose a smaller model"): void {
    this.#occupancy.checkCapacity(bytes * (1 + LEAST_WORKING_SHARE), location, cures);
    this.#occupancy.checkFits(this.#ownBytes + bytes, location, cures);
  }

  inTurn<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    return this.#queue.run(task, signal);
  }

  /**
   * Takes in a model's components. The largest gets its memory, and the others if there is room as things are. Without
   * a limit to go by, the `rivals` take turns, and the first of them begins.
   */
  admit(components: Resident[], signal: AbortSignal, rivals: Resident[] = []): Promise<void> {
    const occupancy = this.#occupancy;
    const [largest, ...others] = components.toSorted((a, b) => bytesOf(b) - bytesOf(a)) as [Resident, ...Resident[]];
    return this.inTurn(async () => {
      const least = (await occupancy.fixedBytes()) + bytesOf(largest);
      occupancy.checkFits(least, largest.location, "Pass quantize, dispose of a model");
      for (const component of components) occupancy.components.add(component);
      await this.#withRoom({ needed: [largest] }, () => largest.allocate());
      const [first] = rivals;
      if (first && !this.#limited) {
        occupancy.rivalries.add(rivals);
        await this.#withRoom({ needed: [first] }, () => first.allocate());
      }
      for (const component of others.filter((own) => !(own.allocated || occupancy.rivalsOf([own]).length)))
        if ((await occupancy.shortageFor({ needed: [component] })) <= 0)
          await component.allocate().catch(unlessOutOfMemory);
    }, signal);
  }

  /** From now on, they leave only when memory runs out. */
  endTurns(rivals: Resident[]): void {
    this.#occupancy.rivalries.delete(rivals);
  }

  /** Nothing leaves before a first try, since another model may have brought some of those bytes. */
  loadFixed<T>(load: () => Promise<T>, signal: AbortSignal, bytes?: number): Promise<T> {
    const demand = { needed: [], otherBytes: bytes };
    const relieve = (first: boolean): Promise<boolean> =>
      this.#occupancy.makeRoom(demand).then(() => this.#occupancy.relieve(demand, first));
    return retrying(load, (first) => this.inTurn(() => relieve(first), signal));
  }

  async forget({ components = {} }: Pick<LoadedPipeline, "components">): Promise<void> {
    const { components: known, rivalries } = this.#occupancy;
    for (const rivals of rivalries)
      if (Object.values(components).includes(rivals[0] as Resident)) this.endTurns(rivals);
    await Promise.all(Object.values(components).map((own) => own.unload().finally(() => known.delete(own))));
  }

  /** Where nothing has to be planned, it is rehearsed only once an allocation has failed. */
  fit<T>(job: Job, call: Call<T>): Promise<T> {
    const device = this.#device;
    const whole = (pass: Pass): Promise<T> => pass.stage(() => call(pass.device, pass.job));
    return this.inTurn(async () => {
      if (device.memory.ceiling === Infinity && [...this.#occupancy.components].every(({ allocated }) => allocated)) {
        try {
          return await call(device, job);
        } catch (error) {
          unlessOutOfMemory(error);
        }
      }
      return this.#perform(job, { rehearse: async (pass) => void (await whole(pass)), perform: whole });
    }, job.signal);
  }

  /** Rehearses a call, refuses it if any stage cannot fit, and then runs it. */
  inStages<Found, T>(job: Job, call: StagedCall<Found, T>): Promise<T> {
    return this.inTurn(() => this.#perform(job, call), job.signal);
  }

  async #perform<Found, T>(job: Job, { rehearse, perform }: StagedCall<Found, T>): Promise<T> {
    const occupancy = this.#occupancy;
    const { footprints, result } = await footprintsOf(this.#device, job, rehearse);
    const stages = footprints.map((footprint) => ({ footprint, needed: occupancy.usedBy(footprint) }));
    const used = stages.flatMap(({ needed }) => needed);
    const largest = Math.max(...stages.map(({ footprint, needed }) => bytesOf(...needed) + footprint.peakBytes));
    const quantize = used.length ? "pass quantize, " : "";
    const cures = `Ask for a smaller size or fewer pictures, ${quantize}dispose of any other model`;
    occupancy.checkFits((await occupancy.fixedBytes()) + largest, "This call", cures);

    const work = footprints.map((own) => own.work);
    const stage: Pass["stage"] = (run) => this.#runStage({ ...(stages.shift() as Demand), used }, job, run);
    return perform({ device: this.#device, job, stage }, work, result);
  }

  #runStage<T>(demand: Demand, job: Job, run: () => Promise<T>): Promise<T> {
    job.signal.throwIfAborted();
    return this.#withRoom(demand, async () => {
      for (const component of demand.needed.filter(({ allocated }) => !allocated)) {
        await component.load(job);
        await this.#occupancy.makeRoom(demand); // Merging a LoRA leaves blocks in the pools.
      }
      return run();
    });
  }

  #withRoom<T>(demand: Demand, task: () => Promise<T>): Promise<T> {
    const occupancy = this.#occupancy;
    return retrying(
      () => occupancy.makeRoom(demand).then(task),
      (first) => occupancy.relieve(demand, first),
    );
  }
}

export function residencyOf(device: Device): Residency {
  const known = residencies.get(device);
  const residency = known instanceof Residency ? known : new Residency(device);
  residencies.set(device, residency);
  return residency;
}

/** Checks the option at once, and gives what applies it to a device. */
export function memoryLimiter(memoryLimit: unknown): (device: Device) => void {
  const range = { type: "number", min: LEAST_LIMIT, max: Infinity, default: Infinity } as const;
  const bytes = checkNumber("memoryLimit, in bytes,", memoryLimit, range);
  return (device) => residencyOf(device).limitTo(bytes);
}
