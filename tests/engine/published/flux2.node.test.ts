/** FLUX.2 klein 4B at its real shapes and WebGPU's default limits, on devices that compute nothing. docs/flux.md has these figures. */
import { describe, expect, test } from "vitest";
import { whitePicture } from "../../../bench/rdna2/workloads/pictures.ts";
import { multiplyAddsOf, WeighingDevice } from "../../../bench/weighing-device.ts";
import { previewerOf } from "../../../src/engine/calls/diffusion/latents.ts";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { bytesOf } from "../../../src/engine/loading/residency/eviction.ts";
import { residencyOf } from "../../../src/engine/loading/residency/residency.ts";
import { jobWith } from "../../support/hollow-folders.ts";
import { KLEIN, kleinLoader } from "../../support/hollow-klein.ts";
import { longestOf, simulatedGpu } from "../../support/simulated-gpu.ts";

const GB = 1e9;
const square = (side) => ({ width: side, height: side });
const sizeOf = (component) => [...KLEIN.components[component].files.values()][0].size;

test("downloads no text layer past the 27th, and keeps its weights packed and its embedding table off the GPU", async ({
  annotate,
}) => {
  const loader = kleinLoader(new CountingDevice());
  const { bytes, gpuBytes } = await loader.inspectKlein();
  const { components } = (await loader.loadKlein()).loaded;
  const held = (name) => bytesOf(components[name]);
  await annotate(
    `download ${bytes}, at once ${gpuBytes}, ${Object.keys(components).map((own) => `${own} ${held(own)}`)}`,
  );
  // The published file has 2,604,311,104 bytes, with a shorter header.
  expect(sizeOf("transformer") / 2_604_311_104).toBeCloseTo(1, 4);
  const textBytes = bytes - sizeOf("transformer") - held("autoencoder");
  const table = (151_936 * 2560 * 210) / 256;
  expect(textBytes / (table + (27 / 36) * (sizeOf("text_encoder") - table))).toBeCloseTo(1, 1);
  expect(held("text_encoder")).toBeLessThan(1.02 * (textBytes - table));
  expect(held("transformer")).toBeLessThan(1.02 * sizeOf("transformer"));
  expect(gpuBytes).toBe(held("transformer") + held("autoencoder"));
});

test.for([
  { side: 512, most: 3.5 * GB },
  { side: 1024, most: 5 * GB },
  { side: 512, most: 3.5 * GB, edits: true },
  { side: 1024, most: 5 * GB, edits: true },
])("draws $side px with previews in $most bytes, editing: $edits", async ({ side, most, edits }, { annotate }) => {
  const device = new CountingDevice();
  const loader = kleinLoader(device);
  const model = await loader.loadKlein();
  async function draw(options) {
    loader.takeReads();
    const image = edits && whitePicture(side);
    const { images } = await model.generate(
      { ...square(side), image, ...options },
      jobWith({ preview: async () => {} }),
    );
    expect(images).toMatchObject([square(side)]);
    return loader.takeReads();
  }
  const reloads = [await draw({ seed: 1 }), await draw({ seed: 2 }), await draw({ prompt: "an owl" })];
  await annotate(`peak ${device.stats().peakBytes}`);
  expect(device.stats().peakBytes).toBeLessThanOrEqual(most);
  expect(reloads).toEqual([["transformer"], [], ["text_encoder", "transformer"]]);
});

test.for([
  { limit: 6 * GB, reloads: [] },
  { limit: 4 * GB, reloads: ["text_encoder", "transformer"] },
])("under a memoryLimit of $limit, a new prompt reloads $reloads", async ({ limit, reloads }) => {
  const device = new CountingDevice();
  residencyOf(device).limitTo(limit);
  const loader = kleinLoader(device);
  const model = await loader.loadKlein();
  await model.generate(square(512));
  loader.takeReads();
  await model.generate({ ...square(512), prompt: "an owl" });
  expect(loader.takeReads()).toEqual(reloads);
});

test("refuses more tokens than the device can bind, before any work", async () => {
  const device = new CountingDevice();
  const model = await kleinLoader(device).loadKlein();
  const image = [whitePicture(1024), whitePicture(1024)];
  const refusal = { code: "LIMIT_EXCEEDED", message: expect.stringMatching(/fewer or smaller pictures/) };
  await expect(model.generate({ image })).rejects.toMatchObject(refusal);
  expect(device.stats().dispatches).toBe(0);
});

test.for([512, 1024])("a preview at %i px costs under a twentieth of a step", async (side, { annotate }) => {
  const device = new WeighingDevice();
  const model = await kleinLoader(device).loadKlein();
  async function costOf(work) {
    const { movedBytes } = device.stats();
    device.dispatched.length = 0;
    await work();
    return {
      multiplyAdds: multiplyAddsOf(device.dispatched),
      threads: device.dispatched.reduce((sum, { kernel, groups }) => sum + groups * kernel.threads, 0),
      dispatches: device.dispatched.length,
      movedBytes: device.stats().movedBytes - movedBytes,
    };
  }
  const draw = (steps) => costOf(() => model.generate({ ...square(side), steps }));
  await draw(1);
  const one = await draw(1);
  const two = await draw(2);
  const step = Object.fromEntries(Object.keys(one).map((measure) => [measure, two[measure] - one[measure]]));
  const latents = () => device.empty([1, side / 16, side / 16, 128]);
  const preview = await costOf(() => device.run(() => previewerOf(model.loaded)(latents())));
  await annotate(JSON.stringify({ step, preview }));
  for (const [measure, own] of Object.entries(preview)) expect(own / step[measure], measure).toBeLessThan(0.05);
});

describe("on a GPU that takes half a minute for a step", () => {
  /** About 500 G multiply-adds a second, by the words of their parameters. A light kernel's workgroup moves 2 KB at 40 GB/s. */
  const GRAINS = {
    matmul: (params) => 64 * 128 * params[4] * params[16] ** 2, // inputs and window
    attention: (params) => 2 * 32 * 128 * params[4], // keys
  };
  const timeOf = (name, groups, params) => groups * (GRAINS[name] ? GRAINS[name](params) / 5e8 : 5e-5);

  test.for([
    ["reading the prompt", 0.005],
    ["in its first step", 0.2],
    ["decoding", 0.95],
  ])(
    "progress moves, no submission is long, and Stop is heard within half a second while %s",
    async ([, share], { annotate }) => {
      const { gpu, clock, log } = simulatedGpu({ timeOf });
      const model = await kleinLoader(gpu).loadKlein();
      const controller = new AbortController();
      const events = [];
      async function step({ fraction }) {
        events.push({ fraction, at: clock.now });
        if (fraction >= share) controller.abort("enough");
      }
      const call = model.generate({ steps: 2 }, jobWith({ step }, controller.signal));
      await expect(clock.until(call)).rejects.toBe("enough");
      expect(Math.max(...events.map(({ at }, i) => at - (events[i - 1]?.at ?? 0)))).toBeLessThan(500);
      const stopping = Math.max(clock.now, log.submissions.at(-1).end) - events.at(-1).at;
      await annotate(`longest ${longestOf(log.submissions)} ms, stopped in ${stopping} ms, after ${clock.now} ms`);
      expect(longestOf(log.submissions)).toBeLessThan(500);
      expect(stopping).toBeLessThan(500);
    },
  );
});
