/** The worker's side of the boundary. It turns messages into calls, and errors into data that survives cloning. */
import { type ErrorCode, messageOf, SmaltiError } from "../contract/errors.ts";
import type { Events, Job, Page } from "../contract/job.ts";
import { type Calls, type RuntimeOptions, startRuntime } from "../engine/runtime.ts";

export type { Source } from "../engine/loading/locate.ts";
export type { Calls, Events, RuntimeOptions };

export type Failure = { code: ErrorCode; message: string };
export type Outcome<T> = { value: T } | Failure;

export interface Listener extends Page {
  onEvent(call: number, name: keyof Events, event: Events[keyof Events]): void | Promise<void>;
  onLoss(failure: Failure): void;
}

function failureOf(error: unknown): Failure {
  if (error instanceof SmaltiError) return { code: error.code, message: error.message };
  if (/allocation failed|out of memory/i.test(messageOf(error)))
    return {
      code: "OUT_OF_MEMORY",
      message: "The page ran out of memory. Use a smaller picture, or close other tabs.",
    };
  return { code: "INTERNAL", message: `Smalti failed unexpectedly. Please report this: ${messageOf(error)}` };
}

const outcomeOf = <T>(work: () => Promise<T>): Promise<Outcome<T>> =>
  Promise.resolve()
    .then(work)
    .then((value) => ({ value }), failureOf);

/** A worker that dies raises no event, but it does let go of its locks. Resolves with the lock's name, once it is held. */
const holdLock = (name = `smalti-${crypto.randomUUID()}`): Promise<string | undefined> =>
  new Promise<string>((resolve, reject) => {
    navigator.locks.request(name, () => new Promise(() => resolve(name))).catch(reject);
  }).catch(() => undefined);

export class Service {
  #runtime?: Awaited<ReturnType<typeof startRuntime>>;
  #listener?: Listener;
  #lock?: Promise<string | undefined>;
  readonly #running = new Map<number, AbortController>();

  start(options: RuntimeOptions, listener: Listener) {
    return outcomeOf(async () => {
      if (this.#listener)
        throw new SmaltiError("WORKER_FAILED", "This worker already serves an engine. Give each engine its own.");
      const { catalog, device, loss } = await this.#open(options, listener);
      void loss.then((error) => listener.onLoss(failureOf(error)));
      this.#lock ??= holdLock();
      return { catalog, device, lock: await this.#lock };
    });
  }

  /** Settles only after all of the call's events are delivered, since they travel on another channel. */
  async call(id: number, name: keyof Calls, args: unknown[], wanted: (keyof Events)[]): Promise<Outcome<unknown>> {
    const controller = new AbortController();
    const deliveries: Promise<unknown>[] = [];
    const sender = (event: keyof Events) => async (data: Events[keyof Events]) => {
      deliveries.push(Promise.resolve(this.#listener?.onEvent(id, event, data)));
      await deliveries.at(-1);
    };
    const job: Job = {
      signal: controller.signal,
      on: Object.fromEntries(wanted.map((event) => [event, sender(event)])),
    };
    const method = this.#runtime?.calls[name] as (job: Job, ...args: unknown[]) => Promise<unknown>;
    this.#running.set(id, controller);
    const outcome = await outcomeOf(() => method(job, ...args));
    await Promise.allSettled(deliveries);
    this.#running.delete(id);
    return outcome;
  }

  cancel(id: number): void {
    this.#running.get(id)?.abort();
  }

  stop(): void {
    for (const controller of this.#running.values()) controller.abort();
    this.#runtime?.stop();
    this.#listener = undefined;
  }

  async #open(options: RuntimeOptions, listener: Listener) {
    this.#listener = listener;
    try {
      this.#runtime = await startRuntime(options, listener);
      return this.#runtime;
    } catch (error) {
      this.#listener = undefined;
      throw error;
    }
  }
}
