/** Searches for the nearest vector. Among equals, the lowest index wins. */
import { nearestKernel, residualKernel } from "../../wgsl/nearest.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import type { Matrix } from "./matrix.ts";
import { planRows } from "./rows.ts";

function search(z: Tensor, codebook: Tensor, codes: number, own: number): Tensor {
  const out = z.device.empty(z.shape.slice(0, -1));
  const { layout, groups } = planRows(z.device, out.size);
  const params = { rows: out.size, codes, own };
  z.device.dispatch(nearestKernel(layout, z.dim(-1)), { z, codebook, out }, params, groups, z.size * codes);
  return out;
}

/** [..., d] to [...]: among the rows of an f32 codebook. */
export function nearestCode(z: Tensor, { values, inputs, outputs: codes, format }: Matrix): Tensor {
  expectShapes(z.dim(-1) === inputs && format === "f32", "A code search", z.shape, [codes, inputs]);
  return search(z, values, codes, 0);
}

/** [B, d] to [B]: among each row's own candidates, [B, J, d]. */
export function nearestCandidate(z: Tensor, candidates: Tensor): Tensor {
  const fits = candidates.size === z.size * candidates.dim(1) && z.dim(1) % 4 === 0;
  expectShapes(fits, "A search among candidates", z.shape, candidates.shape);
  return search(z, candidates, candidates.dim(1), 1);
}

/**
 * [..., d] to [..., depth], greedily, through codebooks that follow each other in one f32 matrix. With ids `given`,
 * z is the sum of the masked ones alone, and the others stay.
 */
export function residualCodes(z: Tensor, codebooks: Matrix, codes: number, given?: Tensor): Tensor {
  const { values: codebook, inputs, outputs, format } = codebooks;
  const depth = codebooks.outputs / codes;
  const out = z.device.empty([...z.shape.slice(0, -1), depth]);
  const fits = z.dim(-1) === inputs && format === "f32" && (given ?? out).size === out.size;
  expectShapes(fits, "A residual code search", z.shape, [outputs, inputs]);
  const params = { rows: out.size / depth, codes, depth };
  const { layout, groups } = planRows(z.device, params.rows);
  z.device.dispatch(
    residualKernel(layout, inputs, !!given),
    { z, codebook, given, out },
    params,
    groups,
    z.size * outputs,
  );
  return out;
}
