/**
 * Sizes submissions to the device, and keeps its queue short. A system resets a GPU that spends about two seconds
 * on one submission, and nothing that is queued can be cancelled.
 */

/** A submission's length, in milliseconds. */
const SUBMISSION = 200;
/** How many milliseconds may be queued before the next submission must wait. */
const QUEUED = 50;
/** In multiplications: 40 ms of a GPU of 50 GFLOP/s. */
const FIRST = 2 ** 30;
const LEAST = 2 ** 27;
/** One quick kernel says little about the next. */
const GROWTH = 4;

export class Throttle {
  /** The multiplications that one submission may have. */
  budget = FIRST;
  readonly #idle: () => Promise<unknown>;
  #queued = 0;
  #drained?: Promise<void>;
  #since = 0;

  constructor(idle: () => Promise<unknown>) {
    this.#idle = idle;
  }

  /** Resolves once there is room for another submission. */
  async ready(): Promise<void> {
    await this.#drained;
  }

  submitted(work: number): void {
    if (this.#queued === 0) this.#since = performance.now();
    this.#queued += work;
    if (this.#queued < (this.budget * QUEUED) / SUBMISSION) return;
    const queued = this.#queued;
    const since = this.#since;
    this.#queued = 0;
    this.#drained = this.#idle().then(() => {
      const fitting = (queued * SUBMISSION) / (performance.now() - since);
      this.budget = Math.max(LEAST, Math.min(fitting, GROWTH * this.budget));
    });
  }

  /** Between tasks the GPU rests, which is no sign that it is slow. */
  rest(): void {
    this.#queued = 0;
  }
}
