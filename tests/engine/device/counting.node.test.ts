import { expect, test } from "vitest";
import { DIT_XL } from "../../../bench/published-sizes.ts";
import { BASELINE, CountingDevice } from "../../../src/engine/device/counting.ts";
import { add } from "../../../src/engine/ops/elementwise.ts";
import { unitVariance } from "../../../src/engine/ops/norm.ts";
import { ditTransformer } from "../../../src/engine/published/dit/transformer.ts";
import { emptyStateDict } from "../../support/empty-state-dict.ts";

const MiB = 2 ** 20;

test("a dispatch moves each of its tensors once, and a scope's blocks are used again", async () => {
  const device = new CountingDevice();
  await device.run(() => {
    const x = device.empty([MiB / 4]);
    for (let i = 0; i < 10; i++) device.scope(() => void add(add(x, x), x));
  });
  expect(device.stats()).toMatchObject({
    dispatches: 20,
    compilations: 1,
    movedBytes: 10 * (2 + 3) * MiB,
    allocations: 3,
    peakBytes: 3 * MiB,
  });
});

test("the peak outlasts what made it", async () => {
  const device = new CountingDevice();
  const weights = Array.from({ length: 100 }, () => device.constant(100 * MiB, [25 * MiB]));
  await device.run(() => device.empty([MiB]));
  device.release(weights);
  expect(device.stats()).toMatchObject({ allocatedBytes: 0, peakBytes: 10_004 * MiB });
});

test("it refuses a tensor that a device of its traits would, and then goes on", async () => {
  const overLimit = (device) => device.run(() => device.empty([64 * MiB + 1]).size);
  const device = new CountingDevice();
  await expect(overLimit(device)).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  expect(await device.run(() => device.read(device.empty([2])))).toEqual([new ArrayBuffer(8)]);
  expect(await overLimit(new CountingDevice({ ...BASELINE, bufferLimit: 512 * MiB }))).toBe(64 * MiB + 1);
});

test("a kernel binds no more than the limit, so it takes a larger tensor by slices", async () => {
  const device = new CountingDevice();
  const added = (part) => device.run(() => unitVariance(part(device.empty([40 * MiB]))).size);
  await expect(added((whole) => whole)).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  expect(await added((whole) => whole.slice(8 * MiB, 32 * MiB))).toBe(32 * MiB);
});

test("a guided pass of DiT-XL/2 moves its weights, and needs little memory beside them", async () => {
  const device = new CountingDevice();
  const forward = ditTransformer(emptyStateDict(device), DIT_XL);
  const weights = device.stats().allocatedBytes;
  const { shape } = await device.run(() => forward(device.empty([1, 1024, 4]), 500, device.empty([2, 1])));
  const { movedBytes, peakBytes } = device.stats();
  expect(shape).toEqual([2, 1024, 4]);
  expect(weights / 4 / 1e6).toBeCloseTo(750, -1); // diffusers gives each block its own embedders.
  expect(movedBytes).toBeGreaterThan(weights);
  expect(peakBytes - weights).toBeLessThan(64 * MiB);
});
