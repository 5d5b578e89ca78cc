/** What the engine does to suit itself to a device. */

import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { autotune, candidatesOf, restoreTiles } from "../../src/engine/autotuning.ts";
import { dryRun } from "../../src/engine/calls/dry-run.ts";
import { Gpu } from "../../src/engine/gpu/gpu.ts";
import { Loader } from "../../src/engine/loading/loader.ts";
import { transformerBlocks } from "../../src/engine/nn/transformer.ts";
import { range } from "../../src/engine/ops/indexing.ts";
import { conv } from "../../src/engine/ops/matmul.ts";
import { nearestCode } from "../../src/engine/ops/nearest.ts";
import { selfTest } from "../../src/engine/self-test.ts";
import { weightedSumKernel } from "../../src/wgsl/elementwise.ts";
import { between, floats, IN_FIREFOX, integers, packedWeight, parameters, property, useGpu } from "../support/gpu.ts";
import { generateWith, shipped } from "../support/models.ts";

describe("the hardware profile, with what the adapter offers", () => {
  const gpu = useGpu({ profile: "hardware" });
  const draw = async () =>
    generateWith(gpu(), await shipped(gpu(), "fashion"), await shipped(gpu(), "fashion/tokenizer"), {
      seed: 1,
      steps: 2,
      topK: 20,
    });

  test("passes the self-test, and in Firefox has f16", async () => {
    await selfTest(gpu());
    expect(gpu().info.profile).toBe("hardware");
    if (IN_FIREFOX) expect(candidatesOf(gpu()).some(({ half }) => half)).toBe(true);
  });

  test("every tile gives the first one's bits", () => {
    const sizes = { side: between(3, 12), inputs: fc.constantFrom(4, 36), outputs: fc.constantFrom(4, 68, 132) };
    return property(
      fc.record({ ...sizes, format: fc.constantFrom("int8", "f16") }),
      async ({ side, inputs, outputs, format }, random) => {
        const { tensors } = packedWeight(format, [outputs, inputs, 3, 3], random);
        const layer = parameters(gpu(), { ...tensors, "w.bias": { shape: [outputs], values: random(outputs) } }).conv(
          "w",
          inputs,
          outputs,
          3,
        );
        const x = random(side * side * inputs);
        const results = [];
        for (const tile of candidatesOf(gpu()).reverse()) {
          gpu().tiles = { small: tile, large: tile };
          results.push(await floats(gpu(), () => conv(gpu().upload(x, [1, side, side, inputs]), layer)));
        }
        for (const result of results) expect(result).toEqual(results[0]);
      },
      { runs: 6 },
    );
  });

  test("a row's best is the first among equals, by subgroups where it has them", async () => {
    const codebook = parameters(gpu(), {}).matrix(
      Float32Array.from(range(99), (i) => i % 50),
      99,
      1,
    );
    const found = await integers(gpu(), () =>
      nearestCode(gpu().upload(Float32Array.of(0.2, 7.1, 48, 60), [4, 1]), codebook),
    );
    expect([...found]).toEqual([0, 7, 48, 49]);
  });

  // SwiftShader takes a minute over it.
  test.runIf(IN_FIREFOX)("tuning changes no picture, leaves nothing to compile, and is remembered", async () => {
    const before = await draw();
    await autotune(gpu());
    const { compilations } = gpu().stats();
    expect((await draw()).images[0].data).toEqual(before.images[0].data);
    expect(gpu().stats().compilations).toBe(compilations);
    const next = await Gpu.open({ profile: "hardware" });
    expect([await restoreTiles(next), next.tiles]).toEqual([true, gpu().tiles]);
    next.destroy();
  });
});

describe("on the adapter's own profile", () => {
  const gpu = useGpu();

  test("a plain block takes seven dispatches", async () => {
    const { p, manifest } = await shipped(gpu(), "fashion");
    const { width, heads } = manifest.config;
    const block = transformerBlocks(
      p.at("blocks"),
      { ...manifest.config, depth: 1 },
      p.table(new Float32Array((16 * width) / heads), 1, 16, width / heads),
    );
    const before = gpu().stats().dispatches;
    await floats(gpu(), () => block(gpu().upload(new Float32Array(16 * width), [1, 16, width])));
    expect(gpu().stats().dispatches - before).toBe(7);
  });

  test("a cancelled task submits no more of a long recording", async () => {
    const controller = new AbortController();
    const before = gpu().stats().submits;
    const task = gpu().run(() => {
      const a = gpu().empty([1]);
      const out = gpu().empty([1]);
      gpu().dispatch(weightedSumKernel(), { a, b: a, out }, { count: 1, of_a: 1, of_b: 0, offset: 0 }, 10_000, 2 ** 60);
      return gpu().read(out);
    }, controller.signal);
    await expect.poll(() => gpu().stats().submits, { interval: 1, timeout: 60_000 }).toBeGreaterThan(before);
    const { submits } = gpu().stats();
    controller.abort("enough");
    await expect(task).rejects.toBe("enough");
    expect(gpu().stats().submits).toBe(submits);
  });
});

test("kernels compile while the weights are still on their way", async () => {
  const gpu = await Gpu.open();
  const controller = new AbortController();
  const url = new URL(`/host/silent/${crypto.randomUUID()}/maskgit/`, location.href).href;
  const loading = new Loader(gpu, { weightsUrl: url }, dryRun).load(
    "generator",
    { url },
    { signal: controller.signal, on: {} },
  );
  await expect.poll(() => gpu.stats().compilations, { timeout: 9000 }).toBeGreaterThan(12);
  controller.abort("enough");
  await expect(loading).rejects.toBe("enough");
  gpu.destroy();
});
