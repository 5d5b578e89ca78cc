/** The caller's side of the worker boundary: calls, their events, and the ways that they end early. */
import { proxy, type Remote, wrap } from "comlink";
import { messageOf, SmaltiError } from "../errors.ts";
import type { Calls, Events, Listener, Outcome, RuntimeOptions, Service } from "../workers/service.ts";

export type Handlers = { [Name in keyof Events]?: (event: Events[Name]) => void };
type ArgsOf<Name extends keyof Calls> = Parameters<Calls[Name]> extends [unknown, ...infer Rest] ? Rest : never;
export type ResultOf<Name extends keyof Calls> = Awaited<ReturnType<Calls[Name]>>;

export interface CallOptions<Result> {
  signal?: AbortSignal;
  on?: Handlers;
  /** Gets a result that arrived after the call was cancelled, if it holds something to free. */
  onOrphan?: (result: Result) => void;
}

function unwrap<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  throw new SmaltiError(outcome.code, outcome.message);
}

export class Connection {
  readonly #service: Remote<Service>;
  readonly #pending = new Map<number, { on: Handlers; fail(reason: unknown): void }>();
  readonly #crashed: Promise<never>;
  #closed?: SmaltiError;
  #calls = 0;

  constructor(worker: Worker) {
    this.#service = wrap<Service>(worker);
    this.#crashed = new Promise((_, reject) => {
      worker.addEventListener("error", ({ message }) => {
        const cause = message || "its script did not load";
        const error = new SmaltiError(
          "WORKER_FAILED",
          `Smalti's worker failed (${cause}). Check that its files are served and that the page's Content Security Policy allows them, then create a new engine.`,
        );
        this.#close(error);
        reject(error);
      });
    });
    this.#crashed.catch(() => {});
  }

  async start(options: RuntimeOptions) {
    const listener: Listener = (id, name, event) => {
      const call = this.#pending.get(id);
      try {
        call?.on[name]?.(event as never);
      } catch (error) {
        call?.fail(error); // A callback's exception ends its own call, and nothing else.
      }
    };
    return unwrap(await Promise.race([this.#service.start(options, proxy(listener)), this.#crashed]));
  }

  call<Name extends keyof Calls>(
    name: Name,
    args: ArgsOf<Name>,
    { signal, on = {}, onOrphan }: CallOptions<ResultOf<Name>> = {},
  ) {
    return new Promise<ResultOf<Name>>((resolve, reject) => {
      if (this.#closed) throw this.#closed;
      signal?.throwIfAborted();
      const id = ++this.#calls;
      const end = (): boolean => {
        signal?.removeEventListener("abort", abort);
        return this.#pending.delete(id);
      };
      const fail = (reason: unknown): void => {
        if (end()) void this.#service.cancel(id);
        reject(reason);
      };
      const abort = (): void => fail(signal?.reason);
      signal?.addEventListener("abort", abort);
      this.#pending.set(id, { on, fail });

      const wanted = (Object.keys(on) as (keyof Events)[]).filter((event) => on[event]);
      const unsendable = (error: unknown): never => {
        throw new SmaltiError(
          "INVALID_OPTION",
          `An argument cannot be sent to the worker (${messageOf(error)}). Pass plain data, and pictures as a Blob, an open ImageBitmap or an ImageData.`,
        );
      };
      this.#service
        .call(id, name, args, wanted)
        .then((outcome) => unwrap(outcome) as ResultOf<Name>, unsendable)
        .then((result) => (end() ? resolve(result) : onOrphan?.(result)), fail);
    });
  }

  get open(): boolean {
    return !this.#closed;
  }

  async stop(): Promise<void> {
    if (this.#closed) return;
    this.#close(new SmaltiError("DISPOSED", "This engine was disposed of. Create a new one."));
    await Promise.race([this.#service.stop(), this.#crashed.catch(() => {})]);
  }

  #close(reason: SmaltiError): void {
    this.#closed ??= reason;
    for (const { fail } of [...this.#pending.values()]) fail(reason);
  }
}
