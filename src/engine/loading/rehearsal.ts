/** Starts compiling a generator's kernels while its weights download, by running it on a device that computes nothing. */
import { CountingDevice } from "../device/counting.ts";
import type { Device } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import type { Manifest } from "../weights/manifest.ts";
import type { StoredTensor } from "../weights/safetensors.ts";
import type { Model, Pipeline } from "./model.ts";
import { parametersOf } from "./parameters.ts";

/** A model whose tensors have their shapes and types, and no values yet. */
export interface EmptyModel {
  method: { build(p: Parameters, manifest: Manifest): unknown };
  manifest: Manifest;
  stored: Map<string, StoredTensor>;
}

/** Dispatches what a model's first call is likely to. */
export type DryRun = (device: Device, pair: Required<Pipeline>, signal: AbortSignal) => Promise<void>;

/** `parts` are the tokenizer and the generator. Any fault is left for the real load to report. */
export async function rehearse(
  device: Device,
  parts: Promise<EmptyModel>[],
  dryRun: DryRun,
  signal: AbortSignal,
): Promise<void> {
  const standIn = new CountingDevice(device);
  const [tokenizer, generator] = (await Promise.all(parts)).map(({ method, manifest, stored }): Model => {
    const network = method.build(parametersOf(standIn, stored, "", []), manifest);
    return { method, network, manifest, variant: "", cached: false, tensors: [], users: 0 };
  });
  try {
    await dryRun(standIn, { tokenizer, generator } as Required<Pipeline>, signal);
  } finally {
    for (const kernel of standIn.kernels) device.compile(kernel);
  }
}
