import { normKernel } from "../../wgsl/norm.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import { planRows } from "./rows.ts";

export interface Norm {
  kind: "layer" | "rms";
  gain: Tensor;
  bias: Tensor;
  epsilon: number;
}

/** Normalises the last axis. */
export function normalise(x: Tensor, { kind, gain, bias, epsilon }: Norm): Tensor {
  const width = x.dim(-1);
  expectShapes(gain.size === width && bias.size === width, "A norm", x.shape, gain.shape);
  const rows = x.size / width;
  const { layout, groups } = planRows(x.gpu, rows);
  const out = x.gpu.empty(x.shape);
  x.gpu.dispatch(
    normKernel(layout),
    { x, gain, bias, out },
    { rows, width, epsilon, centred: Number(kind === "layer") },
    groups,
  );
  return out;
}
