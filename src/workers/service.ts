/** The worker's side of the boundary. It turns messages into calls, and errors into data that survives cloning. */
import type { Events, Job } from "../engine/job.ts";
import { type Calls, type RuntimeOptions, startRuntime } from "../engine/runtime.ts";
import { type ErrorCode, messageOf, SmaltiError } from "../errors.ts";

export type { Source } from "../engine/locate.ts";
export type { Calls, Events, RuntimeOptions };

export type Outcome<T> = { value: T } | { code: ErrorCode; message: string };
export type Listener = (call: number, name: keyof Events, event: Events[keyof Events]) => void | Promise<void>;

async function outcomeOf<T>(work: () => Promise<T>): Promise<Outcome<T>> {
  try {
    return { value: await work() };
  } catch (error) {
    if (error instanceof SmaltiError) return { code: error.code, message: error.message };
    return { code: "INTERNAL", message: `Smalti failed unexpectedly. Please report this: ${messageOf(error)}` };
  }
}

export class Service {
  #runtime?: Awaited<ReturnType<typeof startRuntime>>;
  #listener?: Listener;
  readonly #running = new Map<number, AbortController>();

  start(options: RuntimeOptions, listener: Listener) {
    return outcomeOf(async () => {
      if (this.#listener)
        throw new SmaltiError("WORKER_FAILED", "This worker already serves an engine. Give each engine its own.");
      this.#runtime = await startRuntime(options);
      this.#listener = listener;
      return { catalog: this.#runtime.catalog, device: this.#runtime.device };
    });
  }

  /** Settles only after all of the call's events are delivered, since they travel on another channel. */
  async call(id: number, name: keyof Calls, args: unknown[], wanted: (keyof Events)[]): Promise<Outcome<unknown>> {
    const controller = new AbortController();
    const deliveries: Promise<unknown>[] = [];
    const sender = (event: keyof Events) => async (data: Events[keyof Events]) => {
      deliveries.push(Promise.resolve(this.#listener?.(id, event, data)));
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
}
