/** Progress within steps and stages: the share of a call's multiplications that the device has finished. */
import { sum } from "../../device/shapes.ts";
import type { Pass } from "../../loading/residency/footprints.ts";

/** It never goes back, though a stage may start again after an overflow or a failed allocation. */
export class WorkProgress {
  readonly #pass: Pass;
  readonly #steps: number;
  /** The work of each stage that has not begun. */
  readonly #stages: number[];
  readonly #total: number;
  /** The work of the stages that have ended. */
  #ended = 0;
  #running = false;
  #step = 0;
  #fraction = 0;

  /** `work` is by stage, as the rehearsal counted it. */
  constructor(pass: Pass, work: number[], steps: number) {
    this.#pass = pass;
    this.#steps = steps;
    this.#stages = [...work];
    this.#total = sum(work);
  }

  /** The pass's own, with an event for each submission that the device finishes. */
  async stage<T>(run: () => Promise<T>): Promise<T> {
    const { device } = this.#pass;
    const expected = this.#stages.shift() ?? 0;
    // Only once its networks have loaded, since merging a LoRA is work too.
    const result = await this.#pass.stage(() => {
      let finished = 0;
      this.#running = true;
      device.onWork = (work) => {
        finished = Math.min(finished + work, expected);
        this.#report(this.#step, (this.#ended + finished) / this.#total);
      };
      return run().finally(() => {
        this.#running = false;
        device.onWork = undefined;
      });
    });
    this.#ended += expected;
    this.#report(this.#step, this.#ended / this.#total);
    return result;
  }

  /** Counts the step once the device has finished all that it now has. */
  async stepSubmitted(step: number): Promise<void> {
    await this.#pass.device.idle();
    if (this.#running) this.#report(step, this.#fraction);
  }

  #report(step: number, fraction: number): void {
    const { signal, on } = this.#pass.job;
    if (signal.aborted || !(step > this.#step || fraction > this.#fraction)) return;
    this.#step = Math.max(this.#step, step);
    this.#fraction = Math.max(this.#fraction, fraction);
    void on.step?.({ step: this.#step, steps: this.#steps, fraction: this.#fraction });
  }
}
