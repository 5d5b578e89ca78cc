import type { LoadOptions } from "../../../index.ts";

/** One load that several may wait for. It is cancelled only when none does, so a change of settings does not restart it. */
export class SharedLoad<Model> {
  readonly result: Promise<Model>;
  readonly #controller = new AbortController();
  readonly #waiting = new Set<LoadOptions>();

  constructor(load: (options: LoadOptions) => Promise<Model>) {
    this.result = load({
      signal: this.#controller.signal,
      onProgress: (progress) => {
        for (const { onProgress } of this.#waiting) onProgress?.(progress);
      },
    });
  }

  get cancelled(): boolean {
    return this.#controller.signal.aborted;
  }

  join(options: LoadOptions): Promise<Model> {
    const { signal } = options;
    this.#waiting.add(options);
    return new Promise((resolve, reject) => {
      const leave = (): void => {
        this.#waiting.delete(options);
        reject(signal?.reason);
        // Whatever replaces the one that left has not joined yet.
        setTimeout(() => this.#waiting.size === 0 && this.#controller.abort());
      };
      if (signal?.aborted) leave();
      signal?.addEventListener("abort", leave);
      this.result.then(resolve, reject).finally(() => signal?.removeEventListener("abort", leave));
    });
  }
}
