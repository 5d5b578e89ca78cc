/** Hands stored tensors to layers, uploading each as it is asked for. */
import { invalidModel } from "../../contract/schema.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { type Affine, formatOf, type Matrix, type PackedValues, toKernelOrder } from "../ops/matrix.ts";
import type { StoredTensor } from "../weights/safetensors.ts";

const LAYER_NORM_EPSILON = 1e-5;

const ones = (length: number): Float32Array<ArrayBuffer> => new Float32Array(length).fill(1);

/** Every tensor that goes to the device is added to `owned`, for the caller to release. */
export function parametersOf(
  device: Device,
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
    const tensor = device.constant(data, shape);
    owned.push(tensor);
    return tensor;
  }

  function matrix(data: PackedValues, outputs: number, inputs: number, window = 1, scale = ones(outputs)): Matrix {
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

  function weight(name: string, outputs: number, inputs: number, window?: number, step = 1): Matrix {
    const int4 = stored.get(`${prefix}${name}.weight`)?.values instanceof Uint8Array;
    if (int4 && (window || inputs % 8)) {
      throw invalidModel(location, `stores "${prefix}${name}" as int4, which needs rows of a multiple of 8 values`);
    }
    const data = packed(`${name}.weight`, [outputs, int4 ? inputs / 2 : inputs, ...(window ? [window, window] : [])]);
    const scale = int4 || data instanceof Int8Array ? values(`${name}.weight_scale`, outputs) : ones(outputs);
    return matrix(
      data,
      outputs,
      inputs,
      window,
      scale.map((factor) => factor * step),
    );
  }

  function affine(name: string, inputs: number, outputs: number, window?: number): Affine {
    const [inputStep] = stored.has(`${prefix}${name}.input_step`) ? values(`${name}.input_step`, 1) : [];
    return { ...weight(name, outputs, inputs, window, inputStep), bias: vector(`${name}.bias`, outputs), inputStep };
  }

  const vector = (name: string, length: number): Tensor => table(values(name, length), length);

  return {
    at: (name) => parametersOf(device, stored, location, owned, `${prefix}${name}.`),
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
    matrix: (data, rows, width) => ({ ...matrix(data, rows, width), bias: table(new Float32Array(rows), rows) }),
  };
}
