/**
 * Each published network at its full size, with seeded weights, within WebGPU's default limits.
 * `npm run test:full-size` runs this and prints its figures. It needs Linux, 12 GB of memory and of disk, and CI leaves it out.
 * With SMALTI_CASES=ddpm-256, it writes and runs only the cases that are named.
 */
import { afterAll, describe, expect, inject, test, vi } from "vitest";
import { commands } from "vitest/browser";
import { Gpu } from "../../../src/engine/gpu/gpu.ts";
import { compareNetworks, expectedOf, loadCase } from "../../support/compare.ts";

const hub = inject("hub");
const megabytes = (bytes) => Math.round(bytes / 1e6);
const secondsSince = (start) => ((performance.now() - start) / 1000).toFixed(0);

/** Only the allocations, since computing this would take a software adapter many minutes. */
async function expectRoomToDecode(gpu, { decode, codes, latent, stride }) {
  const idle = vi.spyOn(gpu, "dispatch").mockImplementation(() => {});
  const shape = [1, 512 / stride, 512 / stride, ...(codes ? [] : [latent])];
  const [pixels] = await gpu.run(() => gpu.read(decode(gpu.empty(shape), 1)));
  expect(pixels.byteLength).toBe(4 * 512 * 512 * 3);
  idle.mockRestore();
}

describe.each(inject("cases"))("$name", (own) => {
  let gpu;
  let loaded;
  afterAll(() => gpu?.destroy());

  test("loads in under 300 MB", { timeout: 3_600_000 }, async () => {
    gpu = await Gpu.open({ baseline: true });
    const started = performance.now();
    await commands.peakGrowth();
    loaded = await loadCase(gpu, hub, own);
    const grown = await commands.peakGrowth();
    console.log(
      `| ${own.name} | ${megabytes(loaded.bytes)} MB | ${secondsSince(started)} s | ${megabytes(grown)} MB |`,
    );
    expect(grown).toBeLessThan(300e6);
  });

  test("matches", { timeout: 3_600_000 }, async () => {
    if (loaded.tokenizer) await expectRoomToDecode(gpu, loaded.tokenizer.network);
    const emptyPools = () => gpu.run(() => gpu.release([]));
    await emptyPools();

    const expected = await expectedOf(hub, own.name);
    let started = performance.now();
    for await (const [network, error] of compareNetworks(gpu, loaded, expected, own)) {
      const peak = gpu.stats().allocatedBytes; // The pools still hold all that the pass took.
      console.log(
        `| ${own.name} | ${network} | ${error.toExponential(1)} | ${secondsSince(started)} s | ${megabytes(peak)} MB |`,
      );
      expect.soft(error, network).toBeLessThan(1e-4);
      await emptyPools();
      started = performance.now();
    }
  });
});
