/** Hands stored tensors to layers, uploading each as it is asked for. */
import type { Gpu } from "../gpu/gpu.ts";
import type { Tensor } from "../gpu/tensor.ts";
import type { Parameters } from "../nn/layer.ts";
import { type Affine, formatOf, type Matrix, type PackedValues, toKernelOrder } from "../ops/matrix.ts";
import { invalidModel } from "./manifest.ts";
import type { StoredTensor } from "./safetensors.ts";

const LAYER_NORM_EPSILON = 1e-5;

/** Every tensor that goes to the GPU is added to `owned`, for the caller to release. */
export function parametersOf(
  gpu: Gpu,
  stored: Map<string, StoredTensor>,
  location: string,
  owned: Tensor[],
  prefix = "",
): Parameters {
  function packed(name: string, shape: number[]): PackedValues {
    const tensor = stored.get(prefix + name);
    if (!tensor)
      throw invalidModel(location, `describes a network with the tensor "${prefix}${name}", which its weights lack`);
    if (tensor.shape.join() === shape.join()) return tensor.values;
    throw invalidModel(
      location,
      `needs "${prefix}${name}" to be [${shape.join(", ")}], but it is [${tensor.shape.join(", ")}]`,
    );
  }

  function values(name: string, ...shape: number[]): Float32Array<ArrayBuffer> {
    const found = packed(name, shape);
    if (found instanceof Float32Array) return found;
    throw invalidModel(location, `needs "${prefix}${name}" to be stored as F32`);
  }

  function table(data: PackedValues, ...shape: number[]): Tensor {
    const tensor = gpu.constant(data, shape);
    owned.push(tensor);
    return tensor;
  }

  function matrix(
    data: PackedValues,
    outputs: number,
    inputs: number,
    window = 1,
    scale = new Float32Array(outputs).fill(1),
  ): Matrix {
    const ordered = toKernelOrder(data, inputs, window * window);
    return {
      format: formatOf(data),
      outputs,
      inputs,
      window,
      values: table(ordered, ordered.length),
      scale: table(scale, outputs),
    };
  }

  function weight(name: string, outputs: number, inputs: number, window?: number): Matrix {
    const data = packed(`${name}.weight`, window ? [outputs, inputs, window, window] : [outputs, inputs]);
    return matrix(
      data,
      outputs,
      inputs,
      window,
      data instanceof Int8Array ? values(`${name}.weight_scale`, outputs) : undefined,
    );
  }

  const vector = (name: string, length: number): Tensor => table(values(name, length), length);
  const affine = (name: string, inputs: number, outputs: number, window?: number): Affine => ({
    ...weight(name, outputs, inputs, window),
    bias: vector(`${name}.bias`, outputs),
  });

  return {
    at: (name) => parametersOf(gpu, stored, location, owned, `${prefix}${name}.`),
    linear: affine,
    conv: affine,
    embedding: weight,
    layerNorm: (name, width) => ({
      kind: "layer",
      gain: vector(`${name}.weight`, width),
      bias: vector(`${name}.bias`, width),
      epsilon: LAYER_NORM_EPSILON,
    }),
    values,
    table,
    matrix,
  };
}
