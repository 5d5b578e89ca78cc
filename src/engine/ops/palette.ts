import { snapKernel } from "../../wgsl/palette.ts";
import type { Tensor } from "../device/device.ts";
import { groupsFor } from "./elementwise.ts";

/**
 * Pulls pixels [..., 3] towards a palette [K, 4] of colours and their radii, in place. A pixel within half a radius
 * takes the colour, and one beyond one and a half stays as it is. Its twin is training/nn/palette.py.
 */
export function snap(x: Tensor, palette: Tensor): Tensor {
  const count = x.size / 3;
  x.device.dispatch(snapKernel(), { x, palette }, { count, width: palette.dim(0) }, groupsFor(count));
  return x;
}
