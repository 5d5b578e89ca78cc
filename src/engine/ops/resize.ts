import { resizeKernel, unitLengthKernel } from "../../wgsl/resize.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

/** [B, H, W, C] to a map of this height and the same shape, bilinearly. */
export function resize(x: Tensor, height: number): Tensor {
  const width = (height * x.dim(2)) / x.dim(1);
  expectShapes(x.shape.length === 4 && Number.isInteger(width), "Resizing", x.shape);
  const out = x.device.empty([x.dim(0), height, width, x.dim(3)]);
  const params = {
    count: x.dim(0) * height * width,
    height: x.dim(1),
    width: x.dim(2),
    out_height: height,
    out_width: width,
    channels: x.dim(3),
  };
  x.device.dispatch(resizeKernel(), { x, out }, params, groupsFor(params.count));
  return out;
}

/** Scales each vector of [..., C] to length 1 in place, unless it is zero. Resizing shortens them. */
export function toUnitLength(x: Tensor): Tensor {
  const channels = x.dim(-1);
  const count = x.size / channels;
  x.device.dispatch(unitLengthKernel(), { x }, { count, channels }, groupsFor(count));
  return x;
}
