/** Stable Diffusion's autoencoder at its real size, on a device that only counts. `--reporter verbose` prints the counts. */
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

describe("at WebGPU's default limits", () => {
  test.for([
    { way: "decoding", size: [512, 512], most: { dispatches: 400, movedBytes: 10e9, peak: 600e6 } },
    { way: "decoding", size: [1024, 1024], most: { peak: 2.5e9 } },
    { way: "decoding", size: [1080, 1920], most: { peak: 5e9 } },
    { way: "encoding", size: [512, 512], most: { dispatches: 100, peak: 450e6 } },
  ])("$way $size stays within $most", async ({ way, size, most }, { annotate }) => {
    const counts = await countsOf(way === "decoding" ? sdDecoder : sdEncoder, size);
    const { shape, dispatches, movedBytes, peak } = counts;
    await annotate(`${dispatches} dispatches, ${(movedBytes / 1e9).toFixed(1)} GB moved, ${Math.round(peak / 1e6)} MB`);
    expect(shape).toEqual(way === "decoding" ? [1, ...size, 3] : [1, size[0] / 8, size[1] / 8, 8]);
    for (const [name, limit] of Object.entries(most)) expect(counts[name], name).toBeLessThanOrEqual(limit);
  });

  test("decoding 512 px copies one strip of four lines, and takes all moments on 256 workgroups or more", async () => {
    const { callsOf } = await countsOf(sdDecoder, [512, 512]);
    expect(callsOf("copy").map(([, { out }]) => out.shape)).toEqual(Array(2).fill([1, 4, 512, 256]));
    expect(Math.min(...callsOf("moments").map(([, , , groups]) => groups))).toBeGreaterThanOrEqual(256);
  });

  test("decoding several pictures in turn takes no more memory than one", async () => {
    const device = new CountingDevice();
    const decode = sdDecoder(device);
    const peaks = await device.run(async () => {
      const after = [];
      for (let i = 0; i < 3; i++) {
        await device.scope(() => device.read(decode(512, 512)));
        after.push(device.stats().peakBytes);
      }
      return after;
    });
    expect(peaks[2]).toBe(peaks[0]);
  });
});

test("a device that binds a whole map of 1,024 px has no bands, and so takes no more dispatches than at 512 px", async () => {
  const roomy = { ...BASELINE, limit: GiB, bufferLimit: GiB };
  const large = await countsOf(sdDecoder, [1024, 1024], roomy);
  expect(large.dispatches).toBe((await countsOf(sdDecoder, [512, 512], roomy)).dispatches);
});
