/** Operations with one thread per output element. */
import {
  addKernel,
  clampKernel,
  depthToSpaceKernel,
  ELEMENT_THREADS,
  embedKernel,
  fromPixelsKernel,
  toInt8Kernel,
  toPixelsKernel,
} from "../../wgsl/elementwise.ts";
import { expectShapes, product, type Tensor } from "../gpu/tensor.ts";
import type { Matrix } from "./matrix.ts";

export const groupsFor = (count: number): number => Math.ceil(count / ELEMENT_THREADS);

type Four = [number, number, number, number];
const overFour = (value: (axis: number) => number): Four => [value(-4), value(-3), value(-2), value(-1)];
const broadcastStrides = (x: Tensor): Four =>
  overFour((axis) => (x.dim(axis) === 1 ? 0 : product(x.shape.slice(axis)) / x.dim(axis)));

/** a + b, broadcast as in NumPy, over at most four axes. */
export function add(a: Tensor, b: Tensor): Tensor {
  const rank = Math.max(a.shape.length, b.shape.length);
  const shape = overFour((axis) => Math.max(a.dim(axis), b.dim(axis)));
  const fits = shape.every((size, i) => [a, b].every((x) => x.dim(i - 4) === size || x.dim(i - 4) === 1));
  expectShapes(fits && rank <= 4, "A sum", a.shape, b.shape);
  const out = a.gpu.empty(shape.slice(4 - rank));
  const [[, n1, n2, n3], [a0, a1, a2, a3], [b0, b1, b2, b3]] = [shape, broadcastStrides(a), broadcastStrides(b)];
  const params = { count: out.size, n1, n2, n3, a0, a1, a2, a3, b0, b1, b2, b3 };
  a.gpu.dispatch(addKernel(), { a, b, out }, params, groupsFor(out.size));
  return out;
}

/** Limits x to [-1, 1], in place. */
export function clampUnit(x: Tensor): Tensor {
  x.gpu.dispatch(clampKernel(), { x }, { count: x.size }, groupsFor(x.size));
  return x;
}

/** [..., bag] to [..., width]: the sum of each bag's rows of the table. An id that has no row counts as zeros. */
export function embedSum(ids: Tensor, { format, values, scale, inputs: width, outputs: rows }: Matrix): Tensor {
  const out = ids.gpu.empty([...ids.shape.slice(0, -1), width]);
  const params = { count: out.size, width, bag: ids.dim(-1), rows };
  ids.gpu.dispatch(embedKernel(format), { table: values, scale, ids, out }, params, groupsFor(out.size));
  return out;
}

/** [...] to [..., width] */
export const embed = (ids: Tensor, table: Matrix): Tensor => embedSum(ids.view(...ids.shape, 1), table);

/** [B, H, W, f·f·C] to [B, H·f, W·f, C], with channels ordered (row, column, C). */
export function depthToSpace(x: Tensor, factor: number): Tensor {
  expectShapes(x.dim(3) % factor ** 2 === 0, "Depth to space", x.shape, [factor, factor]);
  const out = x.gpu.empty([x.dim(0), x.dim(1) * factor, x.dim(2) * factor, x.dim(3) / factor ** 2]);
  const params = { count: out.size, width: x.dim(2), factor, run: x.dim(3) / factor };
  x.gpu.dispatch(depthToSpaceKernel(), { x, out }, params, groupsFor(out.size));
  return out;
}

/** [..., C] to [..., C / 4] words of four bytes. */
export function toInt8(x: Tensor, step: number): Tensor {
  expectShapes(x.dim(-1) % 4 === 0, "Rounding to int8", x.shape);
  const out = x.gpu.empty([...x.shape.slice(0, -1), x.dim(-1) / 4]);
  x.gpu.dispatch(toInt8Kernel(), { x, out }, { count: out.size, step }, groupsFor(out.size));
  return out;
}

/** RGBA words [...] to [..., 3] in [-1, 1]. */
export function fromPixels(pixels: Tensor): Tensor {
  const out = pixels.gpu.empty([...pixels.shape, 3]);
  pixels.gpu.dispatch(fromPixelsKernel(), { pixels, out }, { count: out.size }, groupsFor(out.size));
  return out;
}

/** [..., 3] in [-1, 1] to RGBA words [...]. */
export function toPixels(x: Tensor): Tensor {
  const out = x.gpu.empty(x.shape.slice(0, -1));
  x.gpu.dispatch(toPixelsKernel(), { x, out }, { count: out.size }, groupsFor(out.size));
  return out;
}
