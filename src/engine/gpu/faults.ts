/** WebGPU reports errors out of band, and carries on with zeros. This turns them into rejections. */
import { SmaltiError } from "../../contract/errors.ts";
import { outOfMemory } from "../device/errors.ts";

export class Faults {
  /** Resolves if the device is ever lost. */
  readonly loss: Promise<SmaltiError>;
  readonly #device: GPUDevice;
  #pending: Promise<SmaltiError | undefined>[] = [];
  #lost: SmaltiError | undefined;

  constructor(device: GPUDevice) {
    this.#device = device;
    this.loss = device.lost.then(({ message, reason }) => {
      const cure = "Try again: the next call starts afresh from the cache.";
      this.#lost = new SmaltiError("DEVICE_LOST", `The GPU device was lost (${message || reason}). ${cure}`);
      return this.#lost;
    });
  }

  /** Runs synchronous WebGPU calls and remembers any error that they raise. */
  watch<T>(calls: () => T): T {
    this.#device.pushErrorScope("out-of-memory");
    this.#device.pushErrorScope("validation");
    try {
      return calls();
    } finally {
      const scopes = Promise.all([this.#device.popErrorScope(), this.#device.popErrorScope()]);
      this.#pending.push(scopes.then(([invalid, memory]) => describe(invalid, memory)).catch(() => this.#lost));
    }
  }

  /** Rejects with the first error since the last `reset`. */
  async check(): Promise<void> {
    const fault = (await Promise.all(this.#pending)).find(Boolean);
    if (this.#lost ?? fault) throw this.#lost ?? fault;
  }

  reset(): void {
    this.#pending = [];
  }
}

export const refusal = (detail: string): SmaltiError =>
  new SmaltiError("GPU_ERROR", `The GPU refused the work. Try profile: "plain", and please report this: ${detail}`);

function describe(invalid: GPUError | null, memory: GPUError | null): SmaltiError | undefined {
  if (memory) return outOfMemory();
  return invalid ? refusal(invalid.message) : undefined;
}
