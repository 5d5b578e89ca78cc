/** Stored tensors as tests like them: with a typed array of `values`, which shares the bytes that a network gets. */
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { Weights } from "../../src/engine/loading/weights.ts";
import { parseSafetensors } from "../../src/engine/weights/formats/safetensors.ts";
import { valuesIn } from "../../src/engine/weights/packing.ts";

const DTYPES = { Float32Array: "F32", Uint16Array: "F16", Int8Array: "I8", Uint8Array: "U8" };

export function tensorsIn(file, location) {
  const withValues = ([name, { bytes, dtype, shape }]) => [name, { shape, values: valuesIn(bytes, dtype) }];
  return new Map([...parseSafetensors(file, location)].map(withValues));
}

/** `tensors` are pairs of a name and `{ shape, values }`. */
export function parametersFrom(device, tensors, location) {
  const stored = [...tensors].map(([name, { shape, values }]) => {
    const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
    return [name, { dtype: DTYPES[values.constructor.name], shape, bytes }];
  });
  return parametersOf(new Weights(device, { tensors: new Map(stored), location }));
}
