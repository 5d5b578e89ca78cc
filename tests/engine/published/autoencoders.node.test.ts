/** Stable Diffusion's autoencoder at its real size, on a device that only counts. */
import { describe, expect, test, vi } from "vitest";
import { BASELINE, CountingDevice } from "../../../src/engine/device/counting.ts";
import { sdDecoder, sdEncoder } from "../../support/counted-networks.ts";

const GiB = 2 ** 30;

/** The peak is beside the weights, and includes idle pooled blocks and those that the result is read through. */
async function countsOf(network, size, traits = BASELINE) {
  const device = new CountingDevice(traits);
  const pass = network(device);
  const weights = device.stats().allocatedBytes;
  const dispatch = vi.spyOn(device, "dispatch");
  const { shape } = await device.run(async () => {
    const result = pass(...size);
    await device.read(result);
    return result;
  });
  const { dispatches, movedBytes, peakBytes } = device.stats();
  const callsOf = (name) => dispatch.mock.calls.filter(([kernel]) => kernel.name === name);
  return { shape, dispatches, movedBytes, peak: peakBytes - weights, callsOf };
}

describe("at WebGPU's default limits, decoding", () => {
  test("512 px takes at most 400 dispatches, 10 GB moved and 600 MB", async () => {
    const { shape, dispatches, movedBytes, peak } = await countsOf(sdDecoder, [512, 512]);
    expect(shape).toEqual([1, 512, 512, 3]);
    expect(dispatches).toBeLessThanOrEqual(400);
    expect(movedBytes).toBeLessThanOrEqual(10e9);
    expect(peak).toBeLessThanOrEqual(600e6);
  });

  test("512 px copies one strip of four lines, and takes every map's moments on 256 workgroups or more", async () => {
    const { callsOf } = await countsOf(sdDecoder, [512, 512]);
    expect(callsOf("copy").map(([, { out }]) => out.shape)).toEqual(Array(2).fill([1, 4, 512, 256]));
    expect(Math.min(...callsOf("moments").map(([, , , groups]) => groups))).toBeGreaterThanOrEqual(256);
  });

  test("1,024 px takes at most 2.5 GB", async () => {
    const { shape, peak } = await countsOf(sdDecoder, [1024, 1024]);
    expect(shape).toEqual([1, 1024, 1024, 3]);
    expect(peak).toBeLessThanOrEqual(2.5e9);
  });

  test("the largest picture that is admitted fits", async () => {
    expect((await countsOf(sdDecoder, [1080, 1920])).shape).toEqual([1, 1080, 1920, 3]);
  });
});

test("encoding 512 px copies nothing, and takes at most 450 MB", async () => {
  const { shape, callsOf, peak } = await countsOf(sdEncoder, [512, 512]);
  expect(shape).toEqual([1, 64, 64, 8]);
  expect(callsOf("copy")).toEqual([]);
  expect(peak).toBeLessThanOrEqual(450e6);
});

test("a device that binds a whole map of 1,024 px has no bands, and so the dispatches of a small picture", async () => {
  const large = await countsOf(sdDecoder, [1024, 1024], { ...BASELINE, limit: GiB, bufferLimit: GiB });
  expect(large.dispatches).toBe((await countsOf(sdDecoder, [128, 128])).dispatches);
});
