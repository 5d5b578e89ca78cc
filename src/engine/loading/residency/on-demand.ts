/** All that the worker's own script holds of this folder. A memory limit or a published checkpoint brings the rest. */
import type { Job } from "../../../contract/job.ts";
import type { Device } from "../../device/device.ts";
import type { LoadedPipeline } from "../model.ts";

/** It may run twice: first on a stand-in, with a job that nobody hears. */
export type Call<T> = (device: Device, job: Job) => Promise<T>;

export interface MemoryManager {
  /** Refuses weights that would pass the limit even on an empty device. */
  checkWeights(bytes: number, location: string): void;
  /** For weights that stay on the device until they are disposed of. Components make way for about so many `bytes`. */
  loadFixed<T>(load: () => Promise<T>, signal: AbortSignal, bytes?: number): Promise<T>;
  /** One at a time, so that nothing takes the room that was made for a call. */
  inTurn<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T>;
  /** Runs a call as one stage. */
  fit<T>(job: Job, call: Call<T>): Promise<T>;
  /** Takes a model's components off the device for good. */
  forget(model: Pick<LoadedPipeline, "components">): Promise<void>;
}

export const residencies = new WeakMap<Device, MemoryManager>();

/** Runs a call once the networks that it uses are on the device, and there is room for its work. */
export const fitted = <T>(device: Device, job: Job, call: Call<T>): Promise<T> =>
  residencies.get(device)?.fit(job, call) ?? call(device, job);

/** The same, for a call that is one task and has no events. */
export const runFitted = <T>(device: Device, signal: AbortSignal, task: (device: Device) => Promise<T>): Promise<T> =>
  fitted(device, { signal, on: {} }, (device) => device.run(() => task(device), signal));
