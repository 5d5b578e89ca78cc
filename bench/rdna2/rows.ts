/** The table's rows: one for each kernel that a single operation has. */
import { type Kernel, source } from "../../src/wgsl/kernel.ts";
import { WORKGROUP_TILES } from "../../src/wgsl/matmul-tiles.ts";
import type { Setup, Sighting } from "./survey.ts";
import type { Row } from "./workloads/workload.ts";

export interface Entry extends Row {
  name: string;
  wgsl: string;
}

/** The first is for small products and phones. */
const hasLargeTile = ({ tile }: Setup): boolean => tile !== WORKGROUP_TILES[0];

/** What the setups that share a kernel have in common. */
function traitsOf(setups: Setup[]): string[] {
  const [tile, another] = new Set(setups.map((setup) => setup.tile));
  return [
    ...(tile && !another ? [`${tile.rows}×${tile.columns}`] : []),
    ...(setups.every(({ half }) => half) ? ["half"] : []),
    ...(setups.every(({ subgroups }) => subgroups) ? ["subgroups"] : []),
  ];
}

export function rowsOf(sightings: Sighting[]): Entry[] {
  const operations = new Set(sightings.map(({ workload }) => workload).filter(({ row }) => row));
  return [...operations].flatMap((operation) => {
    const setupsByWgsl = new Map<string, Setup[]>();
    for (const { heaviest, setup } of sightings.filter(({ workload }) => workload === operation)) {
      const wgsl = source(heaviest as Kernel);
      setupsByWgsl.set(wgsl, [...(setupsByWgsl.get(wgsl) ?? []), setup]);
    }
    const near = operation.row?.near;
    return [...setupsByWgsl].map(([wgsl, setups]) => ({
      name: [operation.name, ...traitsOf(setups)].join(", "),
      near:
        near && setups.some((setup) => hasLargeTile(setup) || !setup.half)
          ? { ...near, operation: [near.operation, ...traitsOf(setups)].join(", ") }
          : undefined,
      wgsl,
      target: setups.some(hasLargeTile) ? operation.row?.target : undefined,
    }));
  });
}
