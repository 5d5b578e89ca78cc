/** Classifier-free guidance runs a network twice in one batch: with the wanted attributes, and with all of them open. */
import type { Choice, Condition } from "../../contract/types.ts";
import type { Device, Tensor } from "../device/device.ts";
import { encodeCondition } from "./conditions.ts";

/** A choice per branch and picture, to [G, B, 1, A] rows of the attribute table. */
export function attributeRows(device: Device, conditions: Condition[], branches: Choice[][]): Tensor {
  const rows = branches.flat().flatMap((choice) => encodeCondition(conditions, choice));
  return device.upload(Uint32Array.from(rows), [branches.length, branches[0]?.length ?? 0, 1, conditions.length]);
}

/** Those of the two branches that any of some guidances gives weight to. */
export function neededBranches<Branch>(wanted: Branch, open: Branch, guidances: number[]): Branch[] {
  if (guidances.every((w) => w === 1)) return [wanted];
  return guidances.every((w) => w === 0) ? [open] : [wanted, open];
}

/** Gives the rows for those branches. */
export function guidanceBranches(
  device: Device,
  conditions: Condition[],
  wanted: Choice[],
): (...guidances: number[]) => Tensor {
  const open = wanted.map(() => ({}));
  const alike = wanted.every((choice) => Object.keys(choice).length === 0);
  // Uploaded here, outside any step's scope, so that they last the whole run.
  const onlyWanted = attributeRows(device, conditions, [wanted]);
  const onlyOpen = attributeRows(device, conditions, [open]);
  const both = attributeRows(device, conditions, [wanted, open]);
  return (...guidances) => {
    const [first, second] = alike ? [onlyWanted] : neededBranches(onlyWanted, onlyOpen, guidances);
    return (second ? both : first) as Tensor;
  };
}
