/**
 * Which of a model's two networks multiply in f16. One that overflows runs again in f32, and stays so. The device has
 * one alarm, so only one network is in f16 between two looks at it: previews and an edit's encoding are always in f32.
 */
import { SmaltiError } from "../../contract/errors.ts";
import type { ModelKind, Precision } from "../../contract/types.ts";
import type { Device } from "../device/device.ts";

const overflowed = (error: unknown): boolean => error instanceof SmaltiError && error.code === "NOT_FINITE";

export class Precisions {
  readonly of: Record<ModelKind, Precision>;
  readonly #device: Device;

  constructor(device: Device, wanted: Precision = "full") {
    const offered = device.f16 ? wanted : "full";
    this.#device = device;
    this.of = { generator: offered, tokenizer: offered };
  }

  /** The device's `run`, for a task that is `sampling` and then `decoding`. It may start once more. */
  run<T>(task: () => Promise<T>, signal: AbortSignal): Promise<T> {
    const half = this.of.generator === "half";
    return this.#device.run(task, signal).catch((error: unknown) => {
      if (!(half && overflowed(error))) throw error;
      this.of.generator = "full";
      return this.#device.run(task, signal);
    });
  }

  /** Records the generator's steps in its precision. */
  *sampling<Step>(steps: Iterable<Step>): Generator<Step> {
    const half = this.of.generator === "half";
    try {
      this.#device.half = half;
      for (const step of steps) {
        this.#device.half = false;
        yield step;
        this.#device.half = half;
      }
    } finally {
      this.#device.half = false;
    }
  }

  /** Has `read` decode the result, in the tokenizer's precision. */
  async decoding<T>(read: () => Promise<T>): Promise<T> {
    const device = this.#device;
    if (this.of.tokenizer === "full") return read();
    await device.read(); // An overflow so far is the generator's.
    try {
      device.half = true;
      return await read();
    } catch (error) {
      if (!overflowed(error)) throw error;
    } finally {
      device.half = false;
    }
    this.of.tokenizer = "full";
    device.clearAlarm();
    return read();
  }
}
