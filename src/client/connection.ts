/** The caller's side of the worker boundary: starting an engine there, calling it, and the ways that it ends. */
import { messageOf, SmaltiError } from "../contract/errors.ts";
import { mapLeaves } from "../contract/leaves.ts";
import type { DeviceInfo } from "../contract/types.ts";
import { link, type Remote } from "../workers/link.ts";
import type { Calls, Events, Failure, Listener, Outcome, RuntimeOptions, Service } from "../workers/service.ts";
import { type CallOptions, forASecond, PendingCall } from "./pending-call.ts";
import { startFailure } from "./start-failure.ts";
import { rasterise } from "./svg.ts";

export type ArgsOf<Name extends keyof Calls> = Parameters<Calls[Name]> extends [unknown, ...infer Rest] ? Rest : never;
export type ResultOf<Name extends keyof Calls> = Awaited<ReturnType<Calls[Name]>>;

const errorOf = ({ code, message }: Failure): SmaltiError => new SmaltiError(code, message);

function unwrap<T>(outcome: Outcome<T>): T {
  if ("value" in outcome) return outcome.value;
  throw errorOf(outcome);
}

/** No event tells of another script at the worker's address, or of a caller's worker that failed before it was passed. */
const ANSWER_SECONDS = 30;

/** One life of the engine: it ends when its device is lost, its worker fails, or it is stopped. */
export class Connection {
  /** Whether the worker itself is gone, and can never answer again. */
  dead = false;
  readonly #service: Remote<Service>;
  readonly #pending = new Map<number, Pick<PendingCall<unknown>, "hear" | "fail">>();
  readonly #ending = new AbortController();
  readonly #ended: Promise<never>;
  #calls = 0;

  /** `url` is the worker's script, unless the worker is the caller's. */
  constructor(worker: Worker, url: URL | undefined, onDevice: (device: DeviceInfo) => void) {
    const { signal } = this.#ending;
    this.#ended = new Promise((_, reject) => signal.addEventListener("abort", () => reject(signal.reason)));
    this.#ended.catch(() => {});
    const onSilence = async (): Promise<void> => this.#close(await startFailure(url));
    const onError = ({ message }: ErrorEvent): void => {
      if (message) this.#close(new SmaltiError("WORKER_FAILED", `Smalti's worker failed (${message}). Try again.`));
      else void onSilence();
    };
    worker.addEventListener("error", onError, { signal });
    const timer = setTimeout(onSilence, 1000 * ANSWER_SECONDS);
    signal.addEventListener("abort", () => clearTimeout(timer));

    const listener: Listener = {
      onConnected: () => clearTimeout(timer),
      onEvent: (id, name, event) => void this.#pending.get(id)?.hear(name, event),
      onLoss: (failure) => this.#close(errorOf(failure)),
      onDevice,
      rasterise,
    };
    const { port1, port2 } = new MessageChannel();
    this.#service = link<Service>(port1, listener);
    worker.postMessage({ smalti: port2 }, [port2]);
  }

  async start(options: RuntimeOptions) {
    const started = unwrap(await Promise.race([this.#service.start(options), this.#ended]));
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

  async call<Name extends keyof Calls>(
    name: Name,
    args: ArgsOf<Name>,
    options: CallOptions<ResultOf<Name>> = {},
  ): Promise<ResultOf<Name>> {
    this.#ending.signal.throwIfAborted();
    options.signal?.throwIfAborted();
    const id = ++this.#calls;
    const call = new PendingCall(options);
    this.#pending.set(id, call);
    this.#send(id, name, args, call.wanted).then((result) => call.succeed(result as ResultOf<Name>), call.fail);
    try {
      return await call.result;
    } catch (error) {
      void this.#service.cancel(id);
      throw error;
    } finally {
      this.#pending.delete(id);
    }
  }

  get open(): boolean {
    return !this.#ending.signal.aborted;
  }

  /** Resolves once the worker has let go of its device, or has had a second to. */
  async stop(reason: unknown): Promise<void> {
    this.#close(reason);
    if (!this.dead) await forASecond(this.#service.stop());
  }

  async #send<Name extends keyof Calls>(id: number, name: Name, args: ArgsOf<Name>, wanted: (keyof Events)[]) {
    let outcome: Outcome<unknown>;
    try {
      outcome = await this.#service.call(id, name, mapLeaves(args) as unknown[], wanted);
    } catch (error) {
      throw new SmaltiError(
        "INVALID_OPTION",
        `An argument cannot be sent to the worker (${messageOf(error)}). Pass plain data, and pictures as a Blob, an open ImageBitmap or an ImageData.`,
      );
    }
    // This may come before word of the loss itself, and the very next call must not meet the same device.
    if ("code" in outcome && outcome.code === "DEVICE_LOST") this.#close(errorOf(outcome));
    return unwrap(outcome);
  }

  #close(reason: unknown): void {
    this.#ending.abort(reason);
    for (const { fail } of [...this.#pending.values()]) fail(reason);
  }
}
