/** Weights that follow from their names, so that a network of any size runs with no download. */
import type { Device } from "../src/engine/device/device.ts";
import { product } from "../src/engine/device/shapes.ts";
import type { StoredTensor } from "../src/engine/weights/formats/format.ts";
import { InventedWeights } from "./invented-weights.ts";
import { uniform } from "./operands.ts";

export const seedOf = (name: string): number =>
  [...name].reduce((hash, letter) => Math.imul(hash, 31) + letter.charCodeAt(0), 0);

/** A layer keeps its input's variance, a norm's gains lie near 1, and biases near 0. */
function valuesOf(name: string, shape: number[]): Float32Array<ArrayBuffer> {
  const isMatrix = shape.length > 1;
  const spread = isMatrix ? Math.sqrt(3 / product(shape.slice(1))) : 0.1;
  const mean = !isMatrix && name.endsWith("weight") ? 1 : 0;
  const values = uniform(product(shape), seedOf(name));
  for (let i = 0; i < values.length; i++) values[i] = mean + spread * (values[i] as number);
  return values;
}

/** Its bytes are drawn anew for each reader, so a large network never lies whole in the page's memory. */
export const seededTensor = (name: string, shape: number[]): StoredTensor => ({
  dtype: "F32",
  shape,
  get bytes() {
    return new Uint8Array(valuesOf(name, shape).buffer);
  },
});

export const seededWeights = (device: Device): InventedWeights => new InventedWeights(device, seededTensor);
