/**
 * Sizes submissions to the device, and keeps its queue short but never empty. A system resets a GPU that spends about
 * two seconds on one submission, and nothing that is queued can be cancelled.
 */
import type { Kernel } from "../../wgsl/kernel.ts";
import type { Device } from "../device/device.ts";
import { RunLengths } from "./run-lengths.ts";

/** A submission's length, in milliseconds. */
export const SUBMISSION = 100;
/** How many milliseconds may be queued behind the running submission before the next must wait. */
const QUEUED = 50;
/** In multiplications a millisecond: under 3 GFLOP/s, which is a software adapter's pace. */
const UNTIMED_RATE = 2 ** 27 / SUBMISSION;
/** A kernel is never thought more than this much quicker than a submission has proved it. */
const SLACK = 4;
/** A browser may round its clock to this many milliseconds. */
const TICK = 1;

/** Some or all of a dispatch's workgroups. */
export interface Run {
  kernel: Kernel;
  groups: number;
  /** Multiplications per workgroup, if they are many. */
  grain: number;
}

export class Throttle {
  readonly #device: Pick<Device, "idle" | "onWork">;
  /** Multiplications a millisecond. */
  readonly #rates = new Map<Kernel, number>();
  /** By grain, for the dispatches that have been cut. */
  readonly #lengths = new Map<Kernel, Map<number, RunLengths>>();
  /** The unfinished submissions, oldest first. */
  readonly #queue: { expected: number; done: Promise<void> }[] = [];
  #lastDone = 0;

  constructor(device: Pick<Device, "idle" | "onWork">) {
    this.#device = device;
  }

  /** The milliseconds that it is expected to take. */
  timeOf({ kernel, groups, grain }: Run): number {
    return grain && (groups * grain) / (this.#rates.get(kernel) ?? UNTIMED_RATE);
  }

  /** How many of its workgroups one submission may have. */
  fitting(run: Run): number {
    const { kernel, groups, grain } = run;
    const time = this.timeOf(run);
    if (time <= SUBMISSION) return groups;
    const byGrain = this.#lengths.get(kernel) ?? new Map<number, RunLengths>();
    const lengths = byGrain.get(grain) ?? new RunLengths();
    this.#lengths.set(kernel, byGrain.set(grain, lengths));
    return lengths.next(Math.ceil((groups * SUBMISSION) / time));
  }

  /** Resolves once there is room for another submission. It never waits for the last. */
  async ready(): Promise<void> {
    const queue = this.#queue;
    while (queue.slice(1).reduce((sum, { expected }) => sum + expected, 0) >= QUEUED) await queue[0]?.done;
  }

  /** Takes the runs that have a grain. */
  submitted(runs: Run[]): void {
    if (runs.length === 0) return;
    const submitted = performance.now();
    const done = this.#device.idle().then(() => {
      const now = performance.now();
      this.#learn(runs, now - Math.max(submitted, this.#lastDone), now - submitted + TICK);
      this.#lastDone = now;
      this.#queue.shift();
      this.#device.onWork?.(runs.reduce((sum, { groups, grain }) => sum + groups * grain, 0));
    });
    this.#queue.push({ expected: this.#totalOf(runs), done });
  }

  #totalOf(runs: Run[]): number {
    return runs.reduce((sum, run) => sum + this.timeOf(run), 0);
  }

  /**
   * Only a whole submission is timed, so its kernels share the surprise. Yet one with a small share may be far slower
   * than it seems, and `elapsed` is too short if the submission before was noticed late. All that is sure is that no
   * kernel took more than `longest`.
   */
  #learn(runs: Run[], elapsed: number, longest: number): void {
    const speedUp = this.#totalOf(runs) / elapsed;
    const works = new Map<Kernel, number>();
    for (const { kernel, groups, grain } of runs) works.set(kernel, (works.get(kernel) ?? 0) + groups * grain);
    for (const [kernel, work] of works) {
      const rate = this.#rates.get(kernel);
      const credible = Math.max((SLACK * work) / longest, rate ?? 0);
      this.#rates.set(kernel, Math.min(speedUp * (rate ?? UNTIMED_RATE), credible));
    }
    const [{ kernel, groups, grain }, another] = runs as [Run, Run?];
    if (!another) this.#lengths.get(kernel)?.get(grain)?.timed(groups, elapsed);
  }
}
