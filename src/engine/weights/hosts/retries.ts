/** How long to keep trying a host that fails. */
import type { LoadProgress } from "../../../contract/types.ts";
import { TransientError, UnsureError } from "./host.ts";

/**
 * In seconds. `silence` is a stall. `pauses` come before each further try, and only the first `quick` of them unless a
 * download is under way. That one goes on, with the last, for as long as `outage`.
 */
export const TIMEOUTS = { silence: 10, pauses: [0.25, 1, 2, 4, 8], quick: 2, asked: 30, outage: 60 };

/** The download of one model's weights, as its caller hears of it. */
export class Progress {
  /** Whether the host has shown that it serves them, so that a fault is worth waiting out. */
  underWay = false;
  #loaded = 0;
  readonly #total: number;
  readonly #report?: (progress: LoadProgress) => unknown;

  constructor(total: number, report?: (progress: LoadProgress) => unknown) {
    this.#total = total;
    this.#report = report;
  }

  add(bytes: number): void {
    this.#loaded += bytes;
    this.#report?.({ loaded: this.#loaded, total: this.#total });
  }

  wait(retryIn: number): void {
    this.#report?.({ loaded: this.#loaded, total: this.#total, retryIn });
  }
}

const pause = (seconds: number, signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => {
    const end = (): void => {
      signal.removeEventListener("abort", end);
      resolve();
    };
    signal.addEventListener("abort", end);
    setTimeout(end, 1000 * seconds);
  });

/** One run of failures, with no byte between them. */
export class Outage {
  #failures = 0;
  readonly #began = performance.now();

  /** Resolves when it is time for another try, or else throws the error. */
  async waitOut(error: unknown, signal: AbortSignal, progress?: Progress): Promise<void> {
    signal.throwIfAborted();
    const seconds = this.#pauseAfter(error, progress);
    if (seconds === undefined) throw error;
    progress?.wait(seconds);
    await pause(seconds, signal);
  }

  #pauseAfter(error: unknown, progress?: Progress): number | undefined {
    const { pauses, quick, outage } = TIMEOUTS;
    const transient = error instanceof TransientError;
    const asked = transient ? error.seconds : undefined;
    const own = pauses[Math.min(this.#failures++, pauses.length - 1)] as number;
    if (progress && (progress.underWay || asked !== undefined)) {
      const left = outage - (performance.now() - this.#began) / 1000;
      const hopeful = (transient || error instanceof UnsureError) && left > 0 && (asked ?? 0) <= Math.ceil(left);
      return hopeful ? Math.max(own, asked ?? 0) : undefined;
    }
    const hopeful = transient && this.#failures <= quick && globalThis.navigator?.onLine !== false;
    return hopeful && (asked ?? 0) <= TIMEOUTS.asked ? Math.max(own, asked ?? 0) : undefined;
  }
}
