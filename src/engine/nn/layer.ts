/** A layer is a function of tensors, closed over its weights. */
import type { Tensor } from "../device/device.ts";
import type { Bands } from "../ops/bands.ts";
import type { Affine, Matrix } from "../ops/matrix.ts";
import type { Norm } from "../ops/norm.ts";

export type Layer<Value = Tensor> = (x: Value) => Value;

/** Where layers get their weights, under PyTorch's names. Each call checks the shape it is given. */
export interface Parameters {
  at(name: string | number): Parameters;
  linear(name: string, inputs: number, outputs: number): Affine;
  conv(name: string, inputs: number, outputs: number, window: number): Affine;
  embedding(name: string, rows: number, width: number): Matrix;
  layerNorm(name: string, width: number): Norm;
  /** An f32 tensor's values, for a table that is derived at load time. */
  values(name: string, ...shape: number[]): Float32Array<ArrayBuffer>;
  /** Puts a derived table on the device, for as long as the model lives. */
  table(values: Float32Array<ArrayBuffer>, ...shape: number[]): Tensor;
  /** The same for a matrix, which serves as an embedding or as a linear layer without bias. */
  matrix(values: Float32Array<ArrayBuffer>, rows: number, width: number): Affine;
}

/** Frees the layer's intermediate tensors when it returns. */
export const scoped =
  <Value extends Tensor | Bands = Tensor>(layer: Layer<Value>): Layer<Value> =>
  (x) =>
    ((Array.isArray(x) ? x[0] : x) as Tensor).device.scope(() => layer(x));

/** One layer after another. Each output is freed as soon as the next layer has used it. */
export const sequence = <Value extends Tensor | Bands = Tensor>(...layers: Layer<Value>[]): Layer<Value> =>
  layers.reduce(
    (before, layer) => scoped<Value>((x) => layer(before(x))),
    (x) => x,
  );

/** The entries of an `nn.ModuleList`. */
export const numbered = <P extends { at(name: number): P }, T>(
  p: P,
  depth: number,
  build: (p: P, i: number) => T,
): T[] => Array.from({ length: depth }, (_, i) => build(p.at(i), i));

/** An `nn.Sequential` of like layers. */
export const stack = (p: Parameters, depth: number, layer: (p: Parameters) => Layer): Layer =>
  sequence(...numbered(p, depth, layer));
