/** The caller's side of the worker boundary: calls, their events, and the ways that they end early. */
import { proxy, type Remote, wrap } from "comlink";
import { messageOf, SmaltiError } from "../contract/errors.ts";
import type { DeviceInfo } from "../contract/types.ts";
import type { Calls, Events, Failure, Listener, Outcome, RuntimeOptions, Service } from "../workers/service.ts";
import { rasterise } from "./svg.ts";

export type Handlers = { [Name in keyof Events]?: (event: Events[Name]) => void };
export type ArgsOf<Name extends keyof Calls> = Parameters<Calls[Name]> extends [unknown, ...infer Rest] ? Rest : never;
export type ResultOf<Name extends keyof Calls> = Awaited<ReturnType<Calls[Name]>>;

export interface CallOptions<Result> {
  signal?: AbortSignal;
  on?: Handlers;
  /** Gets a result that arrived after the call was cancelled, if it holds something to free. */
  onOrphan?: (result: Result) => void;
}

const errorOf = ({ code, message }: Failure): SmaltiError => new SmaltiError(code, message);

function unwrap<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  throw errorOf(outcome);
}

/** Across connections, since one worker may serve several in turn. */
let calls = 0;

/** One life of the engine: it ends when its device is lost, its worker fails, or it is stopped. */
export class Connection {
  /** Whether the worker itself is gone, and can never answer again. */
  dead = false;
  readonly #service: Remote<Service>;
  readonly #pending = new Map<number, { on: Handlers; fail(reason: unknown): void }>();
  readonly #ending = new AbortController();
  readonly #ended: Promise<never>;

  constructor(worker: Worker) {
    const { signal } = this.#ending;
    this.#service = wrap<Service>(worker);
    this.#ended = new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    this.#ended.catch(() => {});
    const onError = ({ message }: ErrorEvent): void => {
      const cure =
        "Try again. If it never starts, check that its files are served and that the page's Content Security Policy allows them.";
      this.#close(
        new SmaltiError("WORKER_FAILED", `Smalti's worker failed (${message || "its script did not load"}). ${cure}`),
      );
    };
    worker.addEventListener("error", onError, { signal });
  }

  async start(options: RuntimeOptions, onDevice: (device: DeviceInfo) => void) {
    const listener: Listener = {
      onEvent: (id, name, event) => {
        const call = this.#pending.get(id);
        try {
          call?.on[name]?.(event as never);
        } catch (error) {
          call?.fail(error); // A callback's exception ends its own call, and nothing else.
        }
      },
      onLoss: (failure) => this.#close(errorOf(failure)),
      onDevice,
      rasterise,
    };
    const started = unwrap(await Promise.race([this.#service.start(options, proxy(listener)), this.#ended]));
    const onDeath = (): void => {
      this.dead = true;
      this.#close(
        new SmaltiError(
          "WORKER_FAILED",
          "Smalti's worker was ended. Try again or, if it was your own, create a new engine.",
        ),
      );
    };
    if (started.lock) navigator.locks.request(started.lock, { signal: this.#ending.signal }, onDeath).catch(() => {});
    return started;
  }

  call<Name extends keyof Calls>(
    name: Name,
    args: ArgsOf<Name>,
    { signal, on = {}, onOrphan }: CallOptions<ResultOf<Name>> = {},
  ) {
    return new Promise<ResultOf<Name>>((resolve, reject) => {
      this.#ending.signal.throwIfAborted();
      signal?.throwIfAborted();
      const id = ++calls;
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
        .then((outcome) => {
          // This may come before word of the loss itself, and the very next call must not meet the same device.
          if ("code" in outcome && outcome.code === "DEVICE_LOST") this.#close(errorOf(outcome));
          return unwrap(outcome) as ResultOf<Name>;
        }, unsendable)
        .then((result) => (end() ? resolve(result) : onOrphan?.(result)), fail);
    });
  }

  get open(): boolean {
    return !this.#ending.signal.aborted;
  }

  /** Resolves once the worker has let go of its device, or has had a second to. */
  async stop(reason: SmaltiError): Promise<void> {
    this.#close(reason);
    if (!this.dead) await Promise.race([this.#service.stop(), new Promise((resolve) => setTimeout(resolve, 1000))]);
  }

  #close(reason: SmaltiError): void {
    this.#ending.abort(reason);
    for (const { fail } of [...this.#pending.values()]) fail(reason);
  }
}
