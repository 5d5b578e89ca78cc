/** A layer is a function of tensors, closed over its weights. */
import type { Tensor } from "../device/device.ts";
import type { Bands } from "../ops/bands.ts";
import type { Affine, Matrix } from "../ops/matrix.ts";
import type { Norm } from "../ops/norm.ts";

export type Layer<Value = Tensor> = (x: Value) => Value;

/** Some rows of a stored layer that has so many in all. By default, every one. */
export interface Rows {
  name: string;
  of: number;
  from?: number;
  count?: number;
  /** Added to the biases. Our gates multiply by one plus a value, so a plain factor takes −1. */
  shift?: number;
}

/**
 * Where the layers of any network get their weights, under PyTorch's names. Each call checks the shape it is given.
 * A network is first built on zeros, to learn what it needs, so what it asks for must not depend on any value.
 */
export interface Parameters {
  at(name: string | number): Parameters;
  /** Whether the layers that are asked for have biases. At first, they do. */
  biased(has: boolean): Parameters;
  has(name: string): boolean;
  /** Says that the network does not need these tensors, or those under these names, if the file has them. */
  skip(...names: string[]): void;
  linear(name: string, inputs: number, outputs: number): Affine;
  conv(name: string, inputs: number, outputs: number, window: number): Affine;
  /** One linear layer out of the rows of several. */
  stacked(inputs: number, ...parts: Rows[]): Affine;
  embedding(name: string, rows: number, width: number): Matrix;
  stackedEmbedding(width: number, ...parts: Rows[]): Matrix;
  /** Without a name, it has no weights. */
  norm(kind: Norm["kind"], name: string | undefined, width: number, epsilon: number): Norm;
  /** With PyTorch's default epsilon. */
  layerNorm(name: string, width: number): Norm;
  bias(name: string, length: number): Tensor;
  /** Any tensor, in f32. */
  tensor(name: string, ...shape: number[]): Tensor;
  /** A tensor's values, for a table that is derived at load time. They download ahead of the rest, so ask for few. */
  values(name: string, ...shape: number[]): Float32Array<ArrayBuffer>;
  /** Puts a derived table on the device, for as long as the model lives. */
  table(values: Float32Array<ArrayBuffer>, ...shape: number[]): Tensor;
  /** The same for a matrix, which serves as an embedding or as a linear layer without bias. It is never quantized. */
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
