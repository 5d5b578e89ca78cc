import { normKernel } from "../../wgsl/norm.ts";
import { type Columns, expectShapes, type Tensor } from "../gpu/tensor.ts";
import { planRows } from "./rows.ts";

export interface Norm {
  kind: "layer" | "rms";
  gain: Tensor;
  bias: Tensor;
  epsilon: number;
}

/** Normalises the last axis. With x [B, T, C], `modulation` has B rows: C scales and then C shifts per picture. */
export function normalise(x: Tensor, { kind, gain, bias, epsilon }: Norm, modulation?: Columns): Tensor {
  const width = x.dim(-1);
  expectShapes(gain.size === width && bias.size === width, "A norm", x.shape, gain.shape);
  const { of: table = bias, offset = 0 } = modulation ?? {};
  const [rows, stride] = [x.size / width, table.dim(-1)];
  if (modulation) {
    expectShapes(table.size === x.dim(0) * stride && offset + 2 * width <= stride, "AdaLN", x.shape, table.shape);
  }
  const { layout, groups } = planRows(x.gpu, rows);
  const out = x.gpu.empty(x.shape);
  x.gpu.dispatch(
    normKernel(layout, modulation !== undefined),
    { x, gain, bias, modulation: table, out },
    { rows, width, epsilon, centred: Number(kind === "layer"), group_rows: rows / x.dim(0), stride, offset },
    groups,
  );
  return out;
}
