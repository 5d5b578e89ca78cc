/** Catches a driver that computes wrongly, by running the probes against plain arithmetic. */
import { SmaltiError } from "../contract/errors.ts";
import type { Gpu } from "./gpu/gpu.ts";
import { type Probe, probesFor } from "./probes.ts";

const TOLERANCE = 1e-3;

/** All in one task, so that their kernels compile side by side. */
const agree = (gpu: Gpu, probes: Probe[]): Promise<boolean> =>
  gpu.run(async () => {
    const results = await gpu.read(...probes.map(({ compute }) => compute(gpu)));
    return probes.every(({ expected, Values = Float32Array }, probe) => {
      const actual = new Values(results[probe] as ArrayBuffer);
      return expected.every((value, i) => Math.abs(value - (actual[i] as number)) < TOLERANCE);
    });
  });

/** Twice, because some drivers pass a first run and fail later ones. A kernel that the driver refuses counts as wrong. */
async function isRight(gpu: Gpu): Promise<boolean> {
  const probes = probesFor(gpu.info.profile);
  try {
    return (await agree(gpu, probes)) && (await agree(gpu, probes));
  } catch (error) {
    if (error instanceof SmaltiError && ["GPU_ERROR", "NOT_FINITE"].includes(error.code)) return false;
    throw error;
  } finally {
    await gpu.run(() => gpu.release([])).catch(() => {});
  }
}

/** Leaves the GPU on its own kernels if they are right, and else on the plain ones. Rejects if those are wrong too. */
export async function selfTest(gpu: Gpu): Promise<void> {
  if (await isRight(gpu)) return;
  gpu.info = { ...gpu.info, profile: "plain", subgroups: false };
  if (await isRight(gpu)) return;
  const cure = "Update the graphics driver or the browser, or use another browser.";
  throw new SmaltiError(
    "GPU_ERROR",
    `The GPU (${gpu.info.adapter}) computes wrong results, even with the plainest kernels. ${cure}`,
  );
}
