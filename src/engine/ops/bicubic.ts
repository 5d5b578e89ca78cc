import { bicubicKernel } from "../../wgsl/bicubic.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

/** [B, S, S, C] to [B, side, side, C]. */
export function resizeBicubic(x: Tensor, side: number): Tensor {
  expectShapes(x.shape.length === 4 && x.dim(1) === x.dim(2), "Resizing", x.shape);
  const out = x.device.empty([x.dim(0), side, side, x.dim(3)]);
  const params = { count: out.size, side: x.dim(1), out_side: side, channels: x.dim(3) };
  x.device.dispatch(bicubicKernel(), { x, out }, params, groupsFor(out.size));
  return out;
}
