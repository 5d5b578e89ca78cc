/**
 * Decides which networks are on a device. Those of published checkpoints leave when a stage of a call needs their room,
 * and come back when one needs them. Under a limit that is planned, and otherwise it follows a failed allocation.
 */
import { SmaltiError } from "../../../contract/errors.ts";
import type { Job } from "../../../contract/job.ts";
import { checkNumber } from "../../../contract/options.ts";
import type { Device } from "../../device/device.ts";
import { isOutOfMemory } from "../../device/errors.ts";
import type { LoadedPipeline, Resident } from "../model.ts";
import { bytesOf, inOrderOfLeaving, victimsAmong } from "./eviction.ts";
import { type Footprint, footprintsOf, growthOf, type Pass, sum } from "./footprints.ts";
import { type Call, type MemoryManager, residencies } from "./on-demand.ts";

interface Stage {
  footprint: Footprint;
  needed: Resident[];
}

/** `perform` gets the work of each stage, and whatever `rehearse` has found. */
export interface StagedCall<Found, T> {
  rehearse(pass: Pass): Promise<Found>;
  perform(pass: Pass, work: number[], found: Found): Promise<T>;
}

/** The device's own buffers and its self-test fit in this. */
const LEAST_LIMIT = 2 ** 20;

const byDevice = residencies as WeakMap<Device, Residency>;

const NO_WORK: Footprint = { blocks: new Set(), peakBytes: 0, pooled: [], work: 0 };

const megabytes = (bytes: number, round: (x: number) => number): string => `${round(bytes / 1e5) / 10} MB`;

/** Tries again after each failed allocation, for as long as `relieve` frees anything. */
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
  readonly #components = new Set<Resident>();
  /** What the device needs for itself. */
  #ownBytes = 0;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(device: Device) {
    this.#device = device;
  }

  /** The device must hold no model yet. */
  limitTo(bytes: number): void {
    const { memory } = this.#device;
    memory.ceiling = bytes;
    this.#ownBytes = memory.bytes - sum(memory.pooled());
  }

  checkWeights(bytes: number, location: string, cure = "Choose a smaller model"): void {
    this.#checkFits(this.#ownBytes + bytes, location, cure);
  }

  /** Takes in a model's components. The largest gets its memory, and the others if there is room as things are. */
  admit(components: Resident[], signal: AbortSignal): Promise<void> {
    const [largest, ...others] = components.toSorted((a, b) => bytesOf(b) - bytesOf(a));
    return this.#inTurn(signal, async () => {
      if (!largest) return;
      this.#checkFits((await this.#fixedBytes()) + bytesOf(largest), largest.location, "Dispose of a model");
      for (const component of components) this.#components.add(component);
      await this.#makeRoom([largest], NO_WORK, []);
      await this.#retrying([largest], [], () => largest.allocate());
      for (const component of others) {
        if ((await this.#shortageFor([component], NO_WORK)) > 0) continue;
        await component.allocate().catch((error: unknown) => {
          if (!isOutOfMemory(error)) throw error;
        });
      }
    });
  }

  loadFixed<T>(load: () => Promise<T>, signal: AbortSignal): Promise<T> {
    return retrying(load, (first) => this.#inTurn(signal, () => this.#relieve(first, [], [])));
  }

  async forget({ components = {} }: Pick<LoadedPipeline, "components">): Promise<void> {
    const leaving = Object.values(components).map((own) => own.unload().finally(() => this.#components.delete(own)));
    await Promise.all(leaving);
  }

  /** Where nothing has to be planned, it is rehearsed only once an allocation has failed. */
  fit<T>(job: Job, call: Call<T>): Promise<T> {
    const device = this.#device;
    return this.#inTurn(job.signal, async () => {
      if (device.memory.ceiling === Infinity && [...this.#components].every(({ allocated }) => allocated)) {
        try {
          return await call(device, job);
        } catch (error) {
          if (!isOutOfMemory(error)) throw error;
        }
      }
      const whole = (pass: Pass): Promise<T> => pass.stage(() => call(pass.device, pass.job));
      return this.#perform(job, { rehearse: async (pass) => void (await whole(pass)), perform: whole });
    });
  }

  /** Rehearses a call, refuses it if any stage cannot fit, and then runs it. */
  inStages<Found, T>(job: Job, call: StagedCall<Found, T>): Promise<T> {
    return this.#inTurn(job.signal, () => this.#perform(job, call));
  }

  /** One at a time, so that no call's networks leave while it runs. */
  #inTurn<T>(signal: AbortSignal, task: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(() => signal.throwIfAborted()).then(task);
    this.#turn = result.catch(() => {});
    return result;
  }

  async #perform<Found, T>(job: Job, { rehearse, perform }: StagedCall<Found, T>): Promise<T> {
    const { footprints, result } = await footprintsOf(this.#device, job, rehearse);
    const stages = footprints.map((footprint) => ({ footprint, needed: this.#componentsIn(footprint) }));
    const used = stages.flatMap(({ needed }) => needed);
    const largest = Math.max(...stages.map(({ footprint, needed }) => bytesOf(...needed) + footprint.peakBytes));
    const cure = "Ask for a smaller size or fewer pictures, load the model with quantize";
    this.#checkFits((await this.#fixedBytes()) + largest, "This call", cure);
    const work = footprints.map((own) => own.work);
    const stage: Pass["stage"] = (run) => this.#runStage(stages.shift() as Stage, used, job, run);
    return perform({ device: this.#device, job, stage }, work, result);
  }

  #runStage<T>({ footprint, needed }: Stage, used: Resident[], job: Job, run: () => Promise<T>): Promise<T> {
    return this.#retrying(needed, used, async () => {
      job.signal.throwIfAborted();
      await this.#makeRoom(needed, footprint, used);
      for (const component of needed.filter(({ allocated }) => !allocated)) {
        await component.load(job);
        await this.#makeRoom(needed, footprint, used); // Merging a LoRA leaves blocks in the pools.
      }
      return run();
    });
  }

  #componentsIn({ blocks }: Footprint): Resident[] {
    return [...this.#components].filter(({ constants }) => constants.some(({ block }) => blocks.has(block)));
  }

  #allocated(): Resident[] {
    return [...this.#components].filter(({ allocated }) => allocated);
  }

  /** What cannot leave: the device's own buffers, and the weights of Smalti's own models. */
  #fixedBytes(): Promise<number> {
    const { memory } = this.#device;
    return this.#device.run(() => memory.bytes - sum(memory.pooled()) - bytesOf(...this.#allocated()));
  }

  #checkFits(bytes: number, subject: string, cure: string): void {
    const { ceiling } = this.#device.memory;
    if (bytes <= ceiling) return;
    const needs = `${subject} needs ${megabytes(bytes, Math.ceil)} of GPU memory at once`;
    const problem = `${needs}, and memoryLimit allows ${megabytes(ceiling, Math.floor)}`;
    throw new SmaltiError("OUT_OF_MEMORY", `${problem}. ${cure}, or raise memoryLimit.`);
  }

  /** By how much these networks and this work would pass the limit, after emptying the pools if they would at all. */
  #shortageFor(needed: Resident[], footprint: Footprint): Promise<number> {
    const device = this.#device;
    const { memory } = device;
    const arriving = bytesOf(...needed.filter(({ allocated }) => !allocated));
    const shortage = (): number => memory.bytes + arriving + growthOf(footprint, memory.pooled()) - memory.ceiling;
    return device.run(() => {
      if (shortage() > 0) device.release([]);
      return shortage();
    });
  }

  #evictable(needed: Resident[], used: Resident[]): Resident[] {
    const candidates = this.#allocated().filter((own) => !needed.includes(own) && own.constants.length > 0);
    return inOrderOfLeaving(candidates, used);
  }

  async #makeRoom(needed: Resident[], footprint: Footprint, used: Resident[]): Promise<void> {
    const shortage = await this.#shortageFor(needed, footprint);
    if (shortage > 0) for (const victim of victimsAmong(this.#evictable(needed, used), shortage)) await victim.unload();
  }

  #retrying<T>(needed: Resident[], used: Resident[], attempt: () => Promise<T>): Promise<T> {
    return retrying(attempt, (first) => this.#relieve(first, needed, used));
  }

  /** Nothing says how much was lacking. So the pools go first, and then one network at a time, while there is any. */
  async #relieve(firstFailure: boolean, needed: Resident[], used: Resident[]): Promise<boolean> {
    const device = this.#device;
    await device.run(() => device.release([]));
    if (firstFailure) return true;
    const [victim] = this.#evictable(needed, used);
    await victim?.unload();
    return !!victim;
  }
}

export function residencyOf(device: Device): Residency {
  const residency = byDevice.get(device) ?? new Residency(device);
  byDevice.set(device, residency);
  return residency;
}

/** Checks the option at once, and gives what applies it to a device. */
export function memoryLimiter(memoryLimit: unknown): (device: Device) => void {
  const range = { type: "number", min: LEAST_LIMIT, max: Infinity, default: Infinity } as const;
  const bytes = checkNumber("memoryLimit, in bytes,", memoryLimit, range);
  return (device) => residencyOf(device).limitTo(bytes);
}
