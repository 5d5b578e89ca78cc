import { resizeKernel } from "../../wgsl/resize.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

/** [B, H, W, C] to a map of this height and the same shape, bilinearly. With `unit`, each pixel is then scaled to length 1, unless it is zero. */
export function resize(x: Tensor, height: number, { unit = false } = {}): Tensor {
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
    unit: Number(unit),
  };
  x.device.dispatch(resizeKernel(), { x, out }, params, groupsFor(params.count));
  return out;
}
