const forget = (): void => {};

/** Runs tasks one at a time, in order. One that is cancelled before its turn never starts. */
export class Queue {
  #last: Promise<void> = Promise.resolve();

  run<T>(task: () => T | Promise<T>, signal?: AbortSignal): Promise<T> {
    const result = this.#last.then(() => {
      signal?.throwIfAborted();
      return task();
    });
    this.#last = result.then(forget, forget); // It keeps no result, which may be large.
    return result;
  }
}
