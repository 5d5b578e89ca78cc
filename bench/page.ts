/** The part of the benchmark that runs in the browser. */
import { Gpu } from "../src/engine/gpu/gpu.ts";
import type { DeviceInfo, Profile } from "../src/index.ts";
import { measure, type Row } from "./case.ts";
import { kernelCases, modelCases } from "./cases.ts";

export { cacheFigures } from "./caches.ts";
export { decodingFigures } from "./decoding.ts";
export { pictureFigures } from "./picture.ts";

export interface Settings {
  rounds: number;
  /** A regular expression for the names of the cases to run. */
  only: string;
  profile?: Profile;
}

export async function compare({ rounds, only, profile }: Settings): Promise<{ device: DeviceInfo; rows: Row[] }> {
  const gpu = await Gpu.open({ profile });
  const rows: Row[] = [];
  for (const cases of [kernelCases, modelCases]) {
    for await (const next of cases(gpu)) {
      // Kernel rows take milliseconds, so they need more rounds for a steady median.
      if (new RegExp(only).test(next.name))
        rows.push(...(await measure(next, next.kind === "kernel" ? 3 * rounds : rounds)));
    }
  }
  return { device: gpu.info, rows };
}
