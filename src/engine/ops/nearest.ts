import { nearestKernel } from "../../wgsl/nearest.ts";
import { expectShapes, type Tensor } from "../gpu/tensor.ts";
import type { Matrix } from "./matrix.ts";
import { planRows } from "./rows.ts";

/** [..., d] to [...]: the index of the nearest row of an f32 codebook, the lowest among equals. */
export function nearestCode(z: Tensor, { values, inputs, outputs: codes, format }: Matrix): Tensor {
  expectShapes(z.dim(-1) === inputs && format === "f32", "A code search", z.shape, [codes, inputs]);
  const out = z.gpu.empty(z.shape.slice(0, -1));
  const { layout, groups } = planRows(z.gpu, out.size);
  z.gpu.dispatch(nearestKernel(layout, inputs), { z, codebook: values, out }, { rows: out.size, codes }, groups);
  return out;
}
