/** Runs workloads on a stand-in for each GPU that chooses its kernels differently. */
import { readdirSync, readFileSync } from "node:fs";
import { BASELINE, CountingDevice } from "../../src/engine/device/counting.ts";
import { type Kernel, source } from "../../src/wgsl/kernel.ts";
import { WORKGROUP_TILES, type WorkgroupTile } from "../../src/wgsl/matmul-tiles.ts";
import { heaviestOf, WeighingDevice } from "../weighing-device.ts";
import type { Workload } from "./workloads/workload.ts";

export interface Setup {
  /** What the autotuner chose. */
  tile: WorkgroupTile;
  half: boolean;
  subgroups: boolean;
}

export interface Sighting {
  workload: Workload;
  setup: Setup;
  /** Of those that it met, the one with the most multiplications to do. */
  heaviest?: Kernel;
  kernels: Set<Kernel>;
}

/** The least that RDNA2 reports. */
const SUBGROUP_SIZE = 32;

const TILES: readonly WorkgroupTile[] = WORKGROUP_TILES;

const SETUPS: Setup[] = [false, true].flatMap((half) =>
  TILES.flatMap((tile) => [true, false].map((subgroups) => ({ tile, half, subgroups }))),
);

/** Half as many, which still pair each value of a trait with each of another. Networks take too long for all. */
const PAIRWISE = SETUPS.filter(({ tile, half, subgroups }) => {
  const place = TILES.indexOf(tile);
  return (place + Number(half) + Number(subgroups)) % 2 === 0;
});

async function sight(workload: Workload, setup: Setup): Promise<Sighting> {
  const { tile, half, subgroups } = setup;
  const device = new WeighingDevice({
    ...BASELINE,
    info: { ...BASELINE.info, subgroups },
    tiles: { small: tile, large: tile },
    subgroupSize: SUBGROUP_SIZE,
    f16: half,
  });
  device.half = half;
  await workload.run(device).catch((cause: unknown) => {
    throw new Error(`The workload "${workload.name}" failed.`, { cause });
  });
  return { workload, setup, heaviest: heaviestOf(device.dispatched)?.kernel, kernels: device.kernels };
}

export async function survey(workloads: Workload[]): Promise<Sighting[]> {
  const sightings: Sighting[] = [];
  for (const workload of workloads)
    for (const setup of workload.row ? SETUPS : PAIRWISE) sightings.push(await sight(workload, setup));
  return sightings;
}

/** Each kernel once, by its WGSL, with the first workload that met it. */
export function distinctKernels(
  sightings: Pick<Sighting, "workload" | "kernels">[],
): Map<string, { kernel: Kernel; workload: Workload }> {
  const met = sightings.flatMap(({ kernels, workload }) => [...kernels].map((kernel) => [kernel, workload] as const));
  const firsts = new Map(met.toReversed());
  return new Map([...firsts].map(([kernel, workload]) => [source(kernel), { kernel, workload }]));
}

/** The name of every family that src/wgsl declares. */
function declaredFamilies(): string[] {
  const folder = new URL("../../src/wgsl/", import.meta.url);
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((file) => file.endsWith(".ts"))
    .flatMap((file) => [...readFileSync(new URL(file, folder), "utf8").matchAll(/\bfamily\(\s*"([^"]+)"/g)])
    .map(([, name]) => name as string);
}

/** Those that no workload meets. One that a workload meets only on a software adapter is no hardware kernel. */
export async function unmetFamilies(sightings: Sighting[]): Promise<string[]> {
  const met = sightings.flatMap(({ kernels }) => [...kernels]);
  for (const workload of new Set(sightings.map((own) => own.workload))) {
    const device = new CountingDevice({ ...BASELINE, info: { ...BASELINE.info, software: true, profile: "software" } });
    await workload.run(device);
    met.push(...device.kernels);
  }
  return declaredFamilies().filter((family) => !met.some(({ name }) => name === family));
}
