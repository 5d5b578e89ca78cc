import { resizeKernel } from "../../wgsl/resize.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

/** [B, S, S, C] to [B, side, side, C], bilinearly. With `unit`, each pixel is then scaled to length 1, unless it is zero. */
export function resize(x: Tensor, side: number, { unit = false } = {}): Tensor {
  expectShapes(x.shape.length === 4 && x.dim(1) === x.dim(2), "Resizing", x.shape);
  const out = x.device.empty([x.dim(0), side, side, x.dim(3)]);
  const params = {
    count: x.dim(0) * side * side,
    side: x.dim(1),
    out_side: side,
    channels: x.dim(3),
    unit: Number(unit),
  };
  x.device.dispatch(resizeKernel(), { x, out }, params, groupsFor(params.count));
  return out;
}
