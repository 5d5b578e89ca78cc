import { normKernel, unitVarianceKernel } from "../../wgsl/norm.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Columns, rowsPerEntry } from "./columns.ts";
import { planRows } from "./rows.ts";

export interface Norm {
  kind: "layer" | "rms";
  gain: Tensor;
  bias: Tensor;
  epsilon: number;
}

/** Normalises the last axis. With x [B, T, C], `modulation` has C scales and then C shifts per picture or per token. */
export function normalise(x: Tensor, { kind, gain, bias, epsilon }: Norm, modulation?: Columns): Tensor {
  const width = x.dim(-1);
  expectShapes(gain.size === width && bias.size === width, "A norm", x.shape, gain.shape);
  const { of: table, offset = 0 } = modulation ?? {};
  const rows = x.size / width;
  const stride = table?.dim(-1) ?? 0;
  const groupRows = modulation ? rowsPerEntry(modulation, 2 * width, x) : rows;
  const { layout, groups } = planRows(x.device, rows);
  const out = x.device.empty(x.shape);
  x.device.dispatch(
    normKernel(layout, modulation !== undefined),
    { x, gain, bias, modulation: table, out },
    { rows, width, epsilon, centred: Number(kind === "layer"), group_rows: groupRows, stride, offset },
    groups,
  );
  return out;
}

/** Divides each picture of x [B, ...] by its own standard deviation. */
export function unitVariance(x: Tensor): Tensor {
  const out = x.device.empty(x.shape);
  const rows = x.dim(0);
  const { layout, groups } = planRows(x.device, rows);
  x.device.dispatch(unitVarianceKernel(layout), { x, out }, { rows, width: x.size / rows }, groups);
  return out;
}
