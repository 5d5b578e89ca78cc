/** What the bundled models ask of a device, counted on the stand-in. */
import { describe, expect, test, vi } from "vitest";
import { load, loadPair } from "../../bench/bundled-models.ts";
import { whitePicture } from "../../bench/rdna2/workloads/pictures.ts";
import { PUBLISHED } from "../../bench/rdna2/workloads/published.ts";
import { emptyParameters } from "../../bench/rdna2/workloads/workload.ts";
import { unusedBuffers } from "../../bench/unused-buffers.ts";
import { checkDeclared } from "../../src/contract/options.ts";
import { generate } from "../../src/engine/calls/generate.ts";
import { planOf } from "../../src/engine/calls/plan.ts";
import { decode, encode } from "../../src/engine/calls/tokenize.ts";
import { METHODS } from "../../src/engine/catalog.ts";
import { BASELINE, CountingDevice } from "../../src/engine/device/counting.ts";
import { TIME_FEATURES } from "../../src/engine/nn/timesteps.ts";

const { signal } = new AbortController();

/** Loads a generator, and gives what draws a picture. */
async function painter(device, id) {
  const pair = await loadPair(device, id);
  return async (options = {}) => generate(device, pair, await planOf(pair, options), { signal, on: {} });
}

/** A run's own data are ids, pixels, tokens and times. Any other floats are a table that could have stayed. */
async function expectNothingNew(device, run) {
  await run();
  const { allocations, compilations } = device.stats();
  const lasting = ["constant", "restore", "fill"].map((name) => vi.spyOn(device, name));
  const upload = vi.spyOn(device, "upload");
  await run();
  expect(device.stats()).toMatchObject({ allocations, compilations });
  expect(lasting.flatMap(({ mock }) => mock.calls)).toEqual([]);
  const floats = upload.mock.calls.filter(([data]) => !(data instanceof Uint32Array)).map(([, shape]) => shape);
  expect(floats.filter((shape) => shape.at(-1) !== TIME_FEATURES)).toEqual([]);
  expect([...device.kernels].flatMap(unusedBuffers)).toEqual([]);
}

describe("a second run allocates, compiles and uploads nothing that lasts, and no kernel binds an unused buffer", () => {
  test.each(METHODS.generator)("of the generator $id", async ({ id }) => {
    const device = new CountingDevice();
    const draw = await painter(device, id);
    let seed = 0;
    await expectNothingNew(device, () => draw({ seed: ++seed }));
  });

  test.each(METHODS.tokenizer)("of the tokenizer $id", async ({ folder }) => {
    const device = new CountingDevice();
    const tokenizer = await load(device, folder);
    const { method, network } = tokenizer;
    const options = checkDeclared({}, { ...method.ENCODING, ...method.OPTIONS });
    const borrowed = network.pretrainedEncoder?.(emptyParameters(device, "f32"));
    const picture = whitePicture(network.size ?? 512);
    await expectNothingNew(device, async () => {
      const code = await device.run(() => encode(device, tokenizer, picture, signal, options, borrowed));
      for (const scale of network.scales)
        await device.run(() => decode(device, tokenizer, code, scale, signal, options));
    });
  });
});

test.each(["hardware", "software", "plain"])("nor do the add-ons' kernels in the %s profile", async (profile) => {
  const device = new CountingDevice({ ...BASELINE, info: { ...BASELINE.info, profile } });
  const runs = {
    maskgit: [{ steps: 2, zigzag: true, logitNoise: 1, differential: 0.5, momentum: true }],
    dit: [{ cache: true }],
    mar: [{ steps: 3, headSteps: 1 }],
    resgen: [{ steps: 2 }],
  };
  for (const [id, list] of Object.entries(runs)) {
    const draw = await painter(device, id);
    for (const options of list) await draw(options);
  }
  expect([...device.kernels].map(({ name }) => name)).toEqual(expect.arrayContaining(["rejoin", "top", "revise"]));
  expect([...device.kernels].flatMap(unusedBuffers)).toEqual([]);
});

test.each(["hardware", "software"])("nor do the published networks' in the %s profile", async (profile) => {
  const device = new CountingDevice({ ...BASELINE, info: { ...BASELINE.info, profile } });
  for (const { run } of PUBLISHED.filter(({ name }) => name.endsWith("f16"))) await run(device);
  expect([...device.kernels].map(({ name }) => name)).toContain("moments");
  expect([...device.kernels].flatMap(unusedBuffers)).toEqual([]);
});

test("at scale 4, previews are decoded at scale 2 and enlarged, so the large head runs once", async () => {
  const device = new CountingDevice();
  const pair = await loadPair(device, "maskgit");
  const decoding = vi.spyOn(pair.tokenizer.network, "decode");
  const widths = [];
  const on = { preview: ({ images }) => widths.push(images[0].width) };
  await generate(device, pair, await planOf(pair, { steps: 3, scale: 4 }), { signal, on });
  expect(decoding.mock.calls.map(([, scale]) => scale)).toEqual([2, 2, 4]);
  expect(widths).toEqual([256, 256, 256]);
});

test("a buffer that is only named in a comment or as a parameter counts as unused", () => {
  const code = "out[i] = a[p.b[0]]; // b[i]";
  expect(unusedBuffers({ name: "sum", bound: ["a", "b", "out"], code })).toEqual(['sum binds "b", and never uses it.']);
});

test.each([
  ["wetok", 4600],
  ["mar", 1400],
])("a picture of %s takes at most %i dispatches", async (id, most) => {
  const device = new CountingDevice();
  await (await painter(device, id))();
  expect(device.stats().dispatches).toBeLessThanOrEqual(most);
});
