/** What each stage of a call will ask of the device, found by running the call on a stand-in. */

import type { Job } from "../../../contract/job.ts";
import type { Kernel } from "../../../wgsl/kernel.ts";
import { CountingDevice } from "../../device/counting.ts";
import type { Block, Device, Tensor } from "../../device/device.ts";
import { sum } from "../../device/shapes.ts";

export interface Footprint {
  /** All that its kernels bind, which includes the weights of the networks that it runs. */
  blocks: Set<Block>;
  /** Its most working memory, if the pools start empty. */
  peakBytes: number;
  /** What it leaves in the pools. */
  pooled: number[];
  /** The multiplications of its heavy kernels. */
  work: number;
}

/** One pass through a call: its rehearsal, or the real one. Both must have the same stages. */
export interface Pass {
  device: Device;
  job: Job;
  /** In the rehearsal, the device. */
  standIn?: StandIn;
  /** A stage leaves nothing on the device for the next. It runs again if an allocation fails. */
  stage<T>(run: () => Promise<T>): Promise<T>;
}

/** Runs the real device's networks. It takes that device's turns, in which their weights pass for its own. */
export class StandIn extends CountingDevice {
  /** Of the present stage. One that leaves out repetitions multiplies this. */
  work = 0;
  readonly #real: Device;
  #blocks = new Set<Block>();

  constructor(real: Device) {
    super(real);
    this.#real = real;
  }

  override run<T>(task: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
    const real = this.#real;
    return real.run(() => {
      real.standIn = this;
      return super.run(task).finally(() => {
        real.standIn = undefined;
      });
    }, signal);
  }

  override dispatch(
    kernel: Kernel,
    tensors: Record<string, Tensor | undefined>,
    _params?: unknown,
    _groups?: number,
    work = 0,
  ): void {
    super.dispatch(kernel, tensors);
    for (const name of kernel.bound) {
      const { block } = tensors[name] as Tensor;
      this.#blocks.add(block.range?.of ?? block);
    }
    this.work += work;
  }

  /** Of all that has run since the last. */
  takeFootprint(): Footprint {
    const { memory, work } = this;
    const footprint = { blocks: this.#blocks, peakBytes: memory.peakBytes, pooled: memory.pooled(), work };
    this.work = 0;
    this.#blocks = new Set();
    memory.emptyPools();
    memory.peakBytes = 0;
    return footprint;
  }
}

/** Nobody hears of the rehearsal, but it draws previews if the call will. */
export async function footprintsOf<T>(
  real: Device,
  { signal, on }: Job,
  call: (pass: Pass) => Promise<T>,
): Promise<{ footprints: Footprint[]; result: T }> {
  const device = new StandIn(real);
  const footprints: Footprint[] = [];
  const result = await call({
    device,
    standIn: device,
    job: { signal, on: { preview: on.preview && (async () => {}) } },
    async stage(run) {
      const own = await run();
      footprints.push(device.takeFootprint());
      return own;
    },
  });
  return { footprints, result };
}

/** The bytes that a stage allocates, if it finds the pools as they are. */
export function growthOf({ peakBytes, pooled }: Footprint, found: number[]): number {
  const lacking = sum(pooled.map((bytes, place) => Math.max(0, bytes - (found[place] ?? 0))));
  // Blocks that it outgrows last a little longer.
  return lacking && lacking + peakBytes - sum(pooled);
}
