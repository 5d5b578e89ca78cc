/** Linear layers and convolutions, which share one kernel. */
import { sumTapsKernel } from "../../wgsl/elementwise.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";
import type { Affine } from "./matrix.ts";
import { type Fused, type Geometry, multiply } from "./product.ts";
import { checkRope } from "./rope.ts";

/** A convolution to no more outputs than this goes tap by tap, and so reads each pixel once. */
export const FEW_OUTPUTS = 4;

export interface ConvOptions extends Omit<Fused, "rope" | "glu" | "raw"> {
  stride?: number;
  /** Zeros on every side. By default, as many as make the output the input's size over the stride. */
  padding?: number;
  /** Repeats each pixel of x this often along both axes: a power of two. */
  zoom?: number;
  part?: Part;
}

/** Some lines of a convolution, from a tensor that holds only some lines of its input. All outside that is zeros. */
export interface Part {
  /** [1, H, W, outputs], of any size. The residual has the same. */
  into: Tensor;
  first: number;
  count: number;
  /** The line of the whole input, after its zoom, at which x begins. */
  top: number;
}

/** A layer that takes several products, and so says itself how it is applied. */
export interface Composite extends Affine {
  apply(x: Tensor, options: Fused): Tensor;
}

/** [..., inputs] to [..., outputs] */
export function linear(x: Tensor, layer: Affine | Composite, options: Fused = {}): Tensor {
  if ("apply" in layer) return layer.apply(x, options);
  const { rope, glu, gate, residual } = options;
  if (rope) checkRope(rope, x, layer.outputs);
  if (glu) expectShapes(layer.outputs % 2 === 0 && !(rope ?? gate ?? residual), "A GLU", [layer.outputs]);
  const shape = x.shape.slice();
  shape[shape.length - 1] = glu ? layer.outputs / 2 : layer.outputs - (rope?.cache?.into.dim(2) ?? 0);
  return multiply(x, layer, x.device.empty(shape), options);
}

/** Few outputs would leave a tile mostly empty. So each tap becomes a column of its own, and is then moved into place. */
function tapByTap(x: Tensor, layer: Affine, out: Tensor, { table, before }: Fused, geometry: Geometry): Tensor {
  const { outputs, window, scale, bias } = layer;
  const { stride, top, left, first, count } = geometry;
  const line = out.dim(2) * outputs;
  const params = {
    start: first * line,
    count: count * line,
    outputs,
    window,
    stride,
    top,
    left,
    height: x.dim(1),
    width: x.dim(2),
    out_height: out.dim(1),
    out_width: out.dim(2),
  };
  x.device.scope(() => {
    const products = linear(x, { ...layer, window: 1, outputs: outputs * window ** 2 }, { table, before, raw: true });
    x.device.dispatch(sumTapsKernel(), { products, scale, bias, out }, params, groupsFor(params.count));
  });
  return out;
}

/** [B, H, W, inputs] to [B, H', W', outputs] */
export function conv(x: Tensor, layer: Affine, options: ConvOptions = {}): Tensor {
  const { device } = x;
  const { inputs, outputs, window } = layer;
  const { stride = 1, padding = Math.max(0, window - stride) >> 1, zoom = 1, part } = options;
  const fitted = (axis: number): number => Math.floor((zoom * x.dim(axis) + 2 * padding - window) / stride) + 1;
  const fits = part
    ? part.into.dim(3) === outputs && part.first + part.count <= part.into.dim(1)
    : fitted(1) > 0 && fitted(2) > 0;
  expectShapes(fits && x.shape.length === 4 && (zoom & (zoom - 1)) === 0, "A convolution", x.shape, [window, window]);
  const out = part?.into ?? device.empty([x.dim(0), fitted(1), fitted(2), outputs]);
  const geometry = {
    stride,
    top: padding + (part?.top ?? 0),
    left: padding,
    zoom,
    first: part?.first ?? 0,
    count: part?.count ?? out.dim(0) * out.dim(1),
  };
  const { activation = "none", residual, gate } = options;
  const taps = outputs * window ** 2;
  // The taps' products then take no more memory than x does.
  const narrow = outputs <= FEW_OUTPUTS && window > stride && zoom === 1 && taps <= inputs;
  const bound = Math.max((x.bytes * taps) / inputs, out.bytes) <= device.limit;
  return narrow && bound && activation === "none" && !(residual ?? gate)
    ? tapByTap(x, layer, out, options, geometry)
    : multiply(x, layer, out, options, geometry);
}
