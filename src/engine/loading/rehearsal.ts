/** Builds a model before its weights have come, on a device that computes nothing. */
import type { Precision } from "../../contract/types.ts";
import { CountingDevice } from "../device/counting.ts";
import type { Device } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import type { Packing } from "../weights/packing.ts";
import type { Pipeline } from "./model.ts";
import { parametersOf } from "./parameters.ts";
import { type StateDict, Weights } from "./weights.ts";

/** A model of any format, as it is known from its files' headers. */
export interface Blueprint {
  /** By component. */
  stateDicts: Record<string, StateDict>;
  packing?: Packing;
  build(parameters: Record<string, Parameters>, weights: Record<string, Weights>): Pipeline;
}

/** Dispatches what a generator's first call is likely to. */
export type DryRun = (device: Device, pipeline: Pipeline, signal: AbortSignal) => Promise<void>;

export const inPrecision =
  (dryRun: DryRun, precision?: Precision): DryRun =>
  (device, pipeline, signal) => {
    device.half = precision === "half" && device.f16;
    return dryRun(device, pipeline, signal);
  };

export interface Rehearsal {
  /** By component: what its network asked for. */
  weights: Record<string, Weights>;
  gpuBytes: number;
  /** Has the real device start compiling the kernels that the run meets. Any fault is left for a real call to report. */
  compile(dryRun: DryRun | undefined, signal: AbortSignal): Promise<void>;
}

export const mapValues = <From, To>(record: Record<string, From>, map: (value: From, name: string) => To) =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, map(value, name)]));

export function assemble(device: Device, { stateDicts, packing, build }: Blueprint, deferred?: boolean) {
  const weights = mapValues(stateDicts, (stateDict) => new Weights(device, stateDict, deferred));
  return {
    weights,
    pipeline: build(
      mapValues(weights, (own) => parametersOf(own, packing)),
      weights,
    ),
  };
}

/** Throws whatever would make the model fail on this device, short of its memory. */
export function rehearse(device: Device, blueprint: Blueprint): Rehearsal {
  const standIn = new CountingDevice(device);
  const { weights, pipeline } = assemble(standIn, blueprint);
  async function compile(dryRun: DryRun | undefined, signal: AbortSignal): Promise<void> {
    if (pipeline.generator) await dryRun?.(standIn, pipeline, signal).catch(() => {});
    for (const kernel of standIn.kernels) device.compile(kernel);
  }
  return { weights, gpuBytes: standIn.stats().allocatedBytes, compile };
}
