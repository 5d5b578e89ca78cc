/** Steps through several replays at one pace, so that a method with fewer steps is seen to finish sooner. */

const PLAY_MS = 5000;
const LONGEST_STEP_MS = 400;

export class Player {
  /** Undefined at the end. */
  step?: number;
  #timer?: ReturnType<typeof setInterval>;
  readonly #onStep: () => void;

  constructor(onStep: () => void) {
    this.#onStep = onStep;
  }

  get playing(): boolean {
    return this.#timer !== undefined;
  }

  /** Stops there. */
  seek(step?: number): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.step = step;
    this.#onStep();
  }

  /** From where it is, or from the start if that is the end. */
  play(steps: number[]): void {
    const first = steps[0] ?? 0;
    const last = steps.at(-1) ?? 0;
    let now = this.step !== undefined && this.step < last ? this.step : first;
    this.seek(now);
    const advance = (): void => {
      if (++now >= last) this.seek();
      else this.step = steps.findLast((step) => step <= now);
      this.#onStep();
    };
    this.#timer = setInterval(advance, Math.min(LONGEST_STEP_MS, PLAY_MS / last));
  }
}
