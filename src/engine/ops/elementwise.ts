/** Operations with one thread per output element. */
import type { Activation } from "../../wgsl/activations.ts";
import {
  activateKernel,
  addKernel,
  clampKernel,
  depthToSpaceKernel,
  ELEMENT_THREADS,
  embedKernel,
  fromPixelsKernel,
  meanTokenKernel,
  modulateKernel,
  rescaleKernel,
  toInt8Kernel,
  toPixelsKernel,
  weightedSumKernel,
} from "../../wgsl/elementwise.ts";
import type { PlainFormat } from "../../wgsl/loaders.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes, product } from "../device/shapes.ts";
import { rowsPerEntry } from "./columns.ts";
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
  const out = a.device.empty(shape.slice(4 - rank));
  const [, n1, n2, n3] = shape;
  const [a0, a1, a2, a3] = broadcastStrides(a);
  const [b0, b1, b2, b3] = broadcastStrides(b);
  const params = { count: out.size, n1, n2, n3, a0, a1, a2, a3, b0, b1, b2, b3 };
  a.device.dispatch(addKernel(), { a, b, out }, params, groupsFor(out.size));
  return out;
}

/** ofA·a + ofB·b */
export function weightedSum(ofA: number, a: Tensor, ofB = 0, b?: Tensor): Tensor {
  if (b) expectShapes(a.size === b.size, "A weighted sum", a.shape, b.shape);
  const out = a.device.empty(a.shape);
  const params = { count: a.size, of_a: ofA, of_b: ofB, offset: 0 };
  a.device.dispatch(b ? weightedSumKernel() : weightedSumKernel(true), { a, b, out }, params, groupsFor(a.size));
  return out;
}

/** Predictions [G·B, ...], with the conditional branch first, to u + w(c − u). A single branch is returned as it is. */
export function guide(branches: Tensor, batch: number, w: number): Tensor {
  if (branches.dim(0) === batch) return branches;
  expectShapes(branches.dim(0) === 2 * batch, "Guidance", branches.shape, [batch]);
  const out = branches.device.empty([batch, ...branches.shape.slice(1)]);
  const params = { count: out.size, of_a: w, of_b: 1 - w, offset: out.size };
  out.device.dispatch(weightedSumKernel(), { a: branches, b: branches, out }, params, groupsFor(out.size));
  return out;
}

/** x·gain + bias, channel by channel. */
export function rescale(x: Tensor, gain: Tensor, bias: Tensor): Tensor {
  const out = x.device.empty(x.shape);
  const width = x.dim(-1);
  expectShapes(gain.size === width && bias.size === width, "Rescaling", x.shape, gain.shape);
  x.device.dispatch(rescaleKernel(), { x, gain, bias, out }, { count: x.size, width }, groupsFor(x.size));
  return out;
}

/** [B, T, C] to [B, C] */
export function meanToken(x: Tensor): Tensor {
  const out = x.device.empty([x.dim(0), x.dim(2)]);
  const params = { count: out.size, tokens: x.dim(1), width: x.dim(2) };
  x.device.dispatch(meanTokenKernel(), { x, out }, params, groupsFor(out.size));
  return out;
}

export function activate(x: Tensor, kind: Activation): Tensor {
  const out = x.device.empty(x.shape);
  x.device.dispatch(activateKernel(kind), { x, out }, { count: x.size }, groupsFor(x.size));
  return out;
}

/** x·(1 + scale) + shift, from a table with C scales and then C shifts in each row. */
export function modulate(x: Tensor, table: Tensor): Tensor {
  const out = x.device.empty(x.shape);
  const width = x.dim(-1);
  expectShapes(table.dim(-1) === 2 * width, "Modulation", x.shape, table.shape);
  const params = { count: x.size, width, group_rows: rowsPerEntry({ of: table, offset: 0 }, 2 * width, x) };
  x.device.dispatch(modulateKernel(), { x, table, out }, params, groupsFor(x.size));
  return out;
}

/** Limits x to [-bound, bound], in place. */
export function clamp(x: Tensor, bound = 1): Tensor {
  x.device.dispatch(clampKernel(), { x }, { count: x.size, bound }, groupsFor(x.size));
  return x;
}

/**
 * [..., bag] to [..., width]: the sum of each bag's rows of the table. An id that has no row counts as zeros. With
 * `codes`, each place in a bag has so many rows of its own. No table is packed in blocks.
 */
export function embedSum(ids: Tensor, { format, values, scale, inputs: width, outputs }: Matrix, codes = 0): Tensor {
  expectShapes(ids.dim(-1) * codes <= outputs, "An embedding", ids.shape, [outputs, width]);
  const out = ids.device.empty([...ids.shape.slice(0, -1), width]);
  const params = { count: out.size, width, bag: ids.dim(-1), rows: codes || outputs, stride: codes };
  ids.device.dispatch(
    embedKernel(format as PlainFormat),
    { table: values, scale, ids, out },
    params,
    groupsFor(out.size),
  );
  return out;
}

/** [...] to [..., width] */
export const embed = (ids: Tensor, table: Matrix): Tensor => embedSum(ids.view(...ids.shape, 1), table);

/** [B, H, W, f·f·C] to [B, H·f, W·f, C], with channels ordered (row, column, C). */
export function depthToSpace(x: Tensor, factor: number): Tensor {
  expectShapes(x.dim(3) % factor ** 2 === 0, "Depth to space", x.shape, [factor, factor]);
  const out = x.device.empty([x.dim(0), x.dim(1) * factor, x.dim(2) * factor, x.dim(3) / factor ** 2]);
  const params = { count: out.size, width: x.dim(2), factor, run: x.dim(3) / factor };
  x.device.dispatch(depthToSpaceKernel(), { x, out }, params, groupsFor(out.size));
  return out;
}

/** The inverse of `depthToSpace`. */
export function spaceToDepth(x: Tensor, factor: number): Tensor {
  expectShapes(x.dim(1) % factor === 0 && x.dim(2) % factor === 0, "Space to depth", x.shape, [factor, factor]);
  const out = x.device.empty([x.dim(0), x.dim(1) / factor, x.dim(2) / factor, x.dim(3) * factor ** 2]);
  const params = { count: out.size, width: factor, factor: out.dim(2), run: x.dim(3) * factor };
  x.device.dispatch(depthToSpaceKernel(), { x, out }, params, groupsFor(out.size));
  return out;
}

/** [..., C] to [..., C / 4] words of four bytes. */
export function toInt8(x: Tensor, step: number): Tensor {
  expectShapes(x.dim(-1) % 4 === 0, "Rounding to int8", x.shape);
  const out = x.device.empty([...x.shape.slice(0, -1), x.dim(-1) / 4]);
  x.device.dispatch(toInt8Kernel(), { x, out }, { count: out.size, step }, groupsFor(out.size));
  return out;
}

/** RGBA words [...] to [..., 3] in [-1, 1]. */
export function fromPixels(pixels: Tensor): Tensor {
  const out = pixels.device.empty([...pixels.shape, 3]);
  pixels.device.dispatch(fromPixelsKernel(), { pixels, out }, { count: out.size }, groupsFor(out.size));
  return out;
}

/** [..., 3] in [-1, 1] to RGBA words [...]. */
export function toPixels(x: Tensor): Tensor {
  const out = x.device.empty(x.shape.slice(0, -1));
  x.device.dispatch(toPixelsKernel(), { x, out }, { count: out.size }, groupsFor(out.size));
  return out;
}
