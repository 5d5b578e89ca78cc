/** A call in progress, as its caller sees it: it ends with its result, its signal, or a callback's exception. */
import type { Events } from "../workers/service.ts";

export interface CallOptions<Result> {
  signal?: AbortSignal;
  on?: { [Name in keyof Events]?: (event: Events[Name]) => unknown };
  /** Gets a result that arrived after the call was cancelled, if it holds something to free. */
  onOrphan?: (result: Result) => void;
}

/** Waits for work that may never end. */
export const forASecond = (work: Promise<unknown>): Promise<unknown> =>
  Promise.race([work, new Promise((resolve) => setTimeout(resolve, 1000))]);

export class PendingCall<Result> {
  readonly result: Promise<Result>;
  /** The events that it listens to. */
  readonly wanted: (keyof Events)[];
  readonly #options: CallOptions<Result>;
  readonly #outcome = Promise.withResolvers<Result>();
  readonly #callbacks = new Set<Promise<unknown>>();
  #state: "running" | "failed" | "succeeded" = "running";

  constructor(options: CallOptions<Result>) {
    const { signal, on = {} } = options;
    const abort = (): void => this.fail(signal?.reason);
    signal?.addEventListener("abort", abort);
    this.#options = options;
    this.wanted = (Object.keys(on) as (keyof Events)[]).filter((name) => on[name]);
    this.result = this.#outcome.promise.finally(() => signal?.removeEventListener("abort", abort));
  }

  /** The work does not wait for an async callback, which may itself be waiting for a call behind this one. */
  async hear(name: keyof Events, event: unknown): Promise<void> {
    const callback = (async () => this.#options.on?.[name]?.(event as never))();
    this.#callbacks.add(callback);
    try {
      await callback;
    } catch (error) {
      if (this.#state === "succeeded") throw error; // Too late for the call, so the page hears of it.
      this.fail(error);
    }
    this.#callbacks.delete(callback);
  }

  async succeed(result: Result): Promise<void> {
    if (this.#callbacks.size) await forASecond(Promise.allSettled(this.#callbacks));
    if (this.#state === "failed") return this.#options.onOrphan?.(result);
    this.#state = "succeeded";
    this.#outcome.resolve(result);
  }

  readonly fail = (reason: unknown): void => {
    this.#state = "failed";
    this.#outcome.reject(reason);
  };
}
