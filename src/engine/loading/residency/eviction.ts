/** Which networks leave the device when another needs their room. */
import { sum } from "../../device/shapes.ts";
import type { Resident } from "../model.ts";

export const bytesOf = (...networks: Pick<Resident, "constants">[]): number =>
  sum(networks.flatMap(({ constants }) => constants.map(({ block }) => block.bytes)));

/**
 * Those that the present call does not use come first, or its own would take turns while an idle model stays. Then the
 * small come before the large, since they are soonest back.
 */
export const inOrderOfLeaving = (candidates: Resident[], used: Resident[]): Resident[] =>
  candidates.toSorted((a, b) => Number(used.includes(a)) - Number(used.includes(b)) || bytesOf(a) - bytesOf(b));

/** Enough of the first to free so many bytes, without any that the others make up for. */
export function victimsAmong(ordered: Resident[], shortage: number): Resident[] {
  let victims = ordered;
  for (const candidate of ordered.toReversed()) {
    const others = victims.filter((own) => own !== candidate);
    if (bytesOf(...others) >= shortage) victims = others;
  }
  return victims;
}
