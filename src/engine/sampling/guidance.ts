/** Classifier-free guidance runs a network twice in one batch: with the wanted attributes, and with all of them open. */
import type { Choice, Condition } from "../../types.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Tensor } from "../gpu/tensor.ts";
import { encodeCondition } from "./conditions.ts";

/** A choice per branch and picture, to [G, B, 1, A] rows of the attribute table. */
export function attributeRows(gpu: Gpu, conditions: Condition[], branches: Choice[][]): Tensor {
  const rows = branches.flat().flatMap((choice) => encodeCondition(conditions, choice));
  return gpu.upload(Uint32Array.from(rows), [branches.length, branches[0]?.length ?? 0, 1, conditions.length]);
}

/** Gives the rows for the branches that any of some guidances gives weight to. */
export function guidanceBranches(
  gpu: Gpu,
  conditions: Condition[],
  wanted: Choice[],
): (...guidances: number[]) => Tensor {
  const open = wanted.map(() => ({}));
  const rowsOf = (...branches: Choice[][]): Tensor => attributeRows(gpu, conditions, branches);
  const [onlyWanted, onlyOpen, both] = [rowsOf(wanted), rowsOf(open), rowsOf(wanted, open)];
  const alike = wanted.every((choice) => Object.keys(choice).length === 0);
  return (...guidances) => {
    if (alike || guidances.every((w) => w === 1)) return onlyWanted;
    return guidances.every((w) => w === 0) ? onlyOpen : both;
  };
}
