/** How networks take turns in memory, through the real loader and calls, on devices that compute nothing. */
import { readFileSync } from "node:fs";
import { describe, expect, test, vi } from "vitest";
import { loadPair } from "../../../bench/bundled-models.ts";
import { whitePicture } from "../../../bench/rdna2/workloads/pictures.ts";
import { SmaltiError } from "../../../src/contract/errors.ts";
import { generate } from "../../../src/engine/calls/generate.ts";
import { planOf } from "../../../src/engine/calls/plan.ts";
import { encode } from "../../../src/engine/calls/tokenize.ts";
import { METHODS } from "../../../src/engine/catalog.ts";
import { BASELINE, CountingDevice } from "../../../src/engine/device/counting.ts";
import { bytesOf, victimsAmong } from "../../../src/engine/loading/residency/eviction.ts";
import { footprintsOf } from "../../../src/engine/loading/residency/footprints.ts";
import { fitted, runFitted } from "../../../src/engine/loading/residency/on-demand.ts";
import { LEAST_LIMIT, memoryLimiter } from "../../../src/engine/loading/residency/residency.ts";
import { probesFor } from "../../../src/engine/probes.ts";
import { crowd } from "../../support/crowded-gpu.ts";
import { hollowLoader, jobWith } from "../../support/hollow-folders.ts";
import { simulatedGpu } from "../../support/simulated-gpu.ts";

const MB = 1e6;
const QUICK = { steps: 1, scheduler: "euler" };

/** The shallow model's U-Net has 467 MB, its autoencoder 168 and its text encoder 105. A picture needs under 50 more. */
const ONLY_UNET = 550 * MB;
const ALL_BUT_TEXT = 700 * MB;

const outOfMemory = (message) => ({ code: "OUT_OF_MEMORY", message: expect.stringMatching(message) });

function limited(limit) {
  const device = new CountingDevice();
  if (limit) memoryLimiter(limit)(device);
  return Object.assign(hollowLoader(device), { device });
}

async function loaded(limit) {
  const context = limited(limit);
  const model = await context.load("shallow");
  context.takeReads();
  return Object.assign(context, { model });
}

function bundled(...folders) {
  const paths = folders.flatMap((folder) => ["manifest.json", "model.safetensors"].map((name) => `${folder}/${name}`));
  return { files: new Map(paths.map((path) => [path, new Blob([readFileSync(`public/weights/${path}`)])])) };
}

test.each([0, -1, 4, Number.NaN, "4e9", null])("memoryLimit cannot be %j", (limit) => {
  expect(() => memoryLimiter(limit)).toThrow(/memoryLimit, in bytes, must be a number from 1048576/);
});

test.each(["hardware", "software", "plain"])("the least limit has room for the %s self-test", async (profile) => {
  const device = new CountingDevice({ ...BASELINE, info: { ...BASELINE.info, profile } });
  await device.run(() => device.read(...probesFor(profile).map(({ compute }) => compute(device))));
  const parameters = 2 ** 16;
  expect(device.stats().peakBytes + parameters).toBeLessThan(LEAST_LIMIT);
});

test.each([
  [[1, 7, 26], 5, [7]],
  [[1, 7, 26], 8, [1, 7]],
  [[1, 7, 26], 9, [26]],
  [[26, 1, 7], 5, [26]],
  [[1, 7], 9, [1, 7]],
])("of networks that leave in the order %j, a shortage of %i takes %j", (sizes, shortage, expected) => {
  const networks = sizes.map((bytes) => ({ constants: [{ block: { bytes } }] }));
  expect(victimsAmong(networks, shortage).map((own) => bytesOf(own))).toEqual(expected);
});

describe("under a limit", () => {
  test("that is just what a run takes without one, only idle pools leave, and a second run allocates nothing", async () => {
    const free = await loaded();
    await free.model.generate(QUICK);
    const { device, model, reads } = await loaded(free.device.stats().peakBytes);
    await model.generate(QUICK);
    const { allocations } = device.stats();
    await model.generate({ ...QUICK, prompt: "an owl" });
    expect([device.stats().allocations, reads]).toEqual([allocations, []]);

    await device.run(() => device.release([]));
    await device.run(() => [1, 2, 3, 4].map(() => device.empty([2 ** 18])));
    await model.generate(QUICK);
    expect([model.absent(), reads]).toEqual([[], []]);
  });

  test("components take turns, and no stage has to start again", async () => {
    const { device, load, takeReads } = limited(ONLY_UNET);
    const model = await load("shallow");
    expect(takeReads().sort()).toEqual(["text_encoder", "unet", "vae"]);
    expect(model.absent()).toEqual(["autoencoder", "text_encoder"]);
    await model.generate({ ...QUICK, image: whitePicture(128), strength: 1 });
    expect(takeReads()).toEqual(["text_encoder", "vae", "unet", "vae"]);
    expect(device.stats().peakBytes).toBeLessThanOrEqual(ONLY_UNET);

    const free = await loaded();
    await free.model.generate({ ...QUICK, image: whitePicture(128), strength: 1 });
    expect(device.stats().dispatches).toBe(free.device.stats().dispatches);
  });

  test("a prompt that was seen lately neither runs nor loads its encoder", async () => {
    const { model, takeReads } = await loaded(ALL_BUT_TEXT);
    const encoder = vi.spyOn(model.loaded.generator.network.textEncoders.text_encoder, "encode");
    async function encodes(options) {
      encoder.mockClear();
      await model.generate({ ...QUICK, ...options });
      expect(takeReads().includes("text_encoder")).toBe(encoder.mock.calls.length > 0);
      return encoder.mock.calls.length > 0;
    }
    expect(await encodes({ seed: 1 })).toBe(true);
    expect(await encodes({ seed: 2 })).toBe(false);
    expect(await encodes({ negativePrompt: "blurry" })).toBe(true);
    expect(await encodes({ prompt: "A  Fox", count: 2 })).toBe(false);
    for (const prompt of "bcdefgh") await encodes({ prompt });
    expect(await encodes({ prompt: "b" })).toBe(false);
    expect(await encodes({})).toBe(true);
  });

  test("an idle model leaves before any of the running one's components", async () => {
    const { device, load, model: idle, takeReads } = await loaded(1000 * MB);
    const running = await load("shallow");
    expect(idle.absent()).toEqual(["autoencoder", "text_encoder"]);
    await running.generate(QUICK);
    expect(idle.absent()).toContain("unet");
    takeReads();
    await running.generate({ ...QUICK, prompt: "an owl" });
    expect([running.absent(), takeReads()]).toEqual([[], []]);
    await Promise.all([idle.dispose(), running.dispose()]);
    expect(device.stats().allocatedBytes).toBe(0);
  });

  test("a run that cannot fit is refused before any work, and nothing leaves for it", async () => {
    const { device, model, reads } = await loaded(ONLY_UNET);
    const before = device.stats();
    const refused = outOfMemory(/needs \d+\.?\d? MB .* allows 550 MB.* smaller size .* quantize/);
    await expect(model.generate({ ...QUICK, width: 512, height: 512 })).rejects.toMatchObject(refused);
    expect([device.stats(), reads]).toEqual([before, []]);
    await model.generate(QUICK);
  });

  test("a model whose largest component cannot fit is refused before its download, and by inspect", async () => {
    const { device, inspect, load, reads } = limited(400 * MB);
    const refused = outOfMemory(/unet\/config.json needs 467.* quantize/);
    await expect(inspect("shallow")).rejects.toMatchObject(refused);
    await expect(load("shallow")).rejects.toMatchObject(refused);
    expect([reads, device.stats().peakBytes]).toEqual([[], 0]);
    await (await load("shallow", { quantize: "int8" })).generate(QUICK);
  });

  test("a pipeline's autoencoder comes back for a call of its own", async () => {
    const { device, model, reads } = await loaded(ONLY_UNET);
    const { signal } = jobWith();
    await runFitted(device, signal, (own) => encode(own, model.loaded.tokenizer, whitePicture(64), signal));
    expect([reads, model.absent()]).toEqual([["vae"], ["unet", "text_encoder"]]);
  });

  test("calls, loads and disposals may overlap", async () => {
    const context = await loaded(ONLY_UNET);
    const { device, load, model } = context;
    const dispatch = device.dispatch.bind(device);
    const owners = new Map();
    context.onRead = () => new Promise((resolve) => setTimeout(resolve));
    device.dispatch = (kernel, tensors) => {
      if (owners.get(tensors.w?.block)?.allocated === false) throw new Error("Its weights have left.");
      dispatch(kernel, tensors);
    };
    async function use(own) {
      for (const component of Object.values(own.loaded.components))
        for (const { block } of component.constants) owners.set(block, component);
      await Promise.all([own.generate(QUICK), own.generate({ ...QUICK, prompt: "an owl" }), own.dispose()]);
    }
    await Promise.all([use(model), load("shallow").then(use), load("shallow").then(use)]);
    expect(device.stats().allocatedBytes).toBe(0);
  });

  test.each([
    ["is cancelled", (controller) => controller.abort("enough"), "enough"],
    ["fails", () => {}, expect.objectContaining({ code: "DOWNLOAD_FAILED" })],
  ])("a reload that %s leaves no memory behind, and the model usable", async (_, interrupt, error) => {
    const context = await loaded(ONLY_UNET);
    const controller = new AbortController();
    context.onRead = (component) => {
      if (component !== "unet") return;
      interrupt(controller);
      controller.signal.throwIfAborted();
      throw new SmaltiError("DOWNLOAD_FAILED", "Offline.");
    };
    await expect(context.model.generate(QUICK, jobWith({}, controller.signal))).rejects.toEqual(error);
    expect([context.takeReads(), context.device.stats().allocatedBytes]).toEqual([["text_encoder", "unet"], 0]);
    context.onRead = () => {};
    await context.model.generate(QUICK);
    expect(context.takeReads()).toEqual(["unet", "vae"]);
  });
});

describe("Smalti's own models", () => {
  const draw = async (device, pair, options, job = jobWith()) => {
    const plan = await planOf(pair, options);
    return fitted(device, job, (own, heard) => generate(own, pair, plan, heard));
  };

  test.each(METHODS.generator)("$id is rehearsed exactly, and without touching its device", async ({ id }) => {
    const device = new CountingDevice();
    const pair = await loadPair(device, id);
    const plan = await planOf(pair, pair.generator.method.OPTIONS.steps ? { steps: 6 } : {});
    const before = device.stats();
    const { footprints } = await footprintsOf(device, jobWith(), (pass) =>
      pass.stage(() => generate(pass.device, pair, plan, pass.job)),
    );
    expect(device.stats()).toEqual(before);
    await generate(device, pair, plan, jobWith());
    expect(footprints[0].peakBytes).toBe(device.stats().peakBytes - before.allocatedBytes);
  });

  test("tell of each step once under a limit, and refuse a count that would pass it", async () => {
    const { device } = limited(12 * MB);
    const pair = await loadPair(device, "maskgit");
    const step = vi.fn();
    await expect(draw(device, pair, { count: 10 }, jobWith({ step }))).rejects.toMatchObject(outOfMemory(/fewer/));
    await draw(device, pair, { steps: 2 }, jobWith({ step }));
    expect(step.mock.calls.flat()).toEqual([1, 2].map((own) => ({ step: own, steps: 2 })));
  });

  test("are refused if they cannot fit, and otherwise have components make way", async () => {
    const source = bundled("grit-vq");
    const { loader } = limited(1.5 * MB);
    await expect(loader.inspect(source, jobWith(), {})).rejects.toMatchObject(outOfMemory(/manifest.json needs/));
    await expect(loader.load("tokenizer", source, jobWith())).rejects.toMatchObject(outOfMemory(/manifest.json needs/));

    const { gpuBytes } = await limited().inspect("shallow");
    const full = await loaded(gpuBytes + MB);
    await full.loader.load("tokenizer", source, jobWith());
    expect(full.model.absent()).toEqual(["text_encoder"]);
  });
});

describe("without a limit, on a GPU that refuses allocations", () => {
  function crowded(bytes) {
    const { gpu, clock, log } = simulatedGpu();
    return { ...hollowLoader(gpu), gpu, clock, log, room: crowd(gpu, bytes) };
  }

  test("components take turns, and no work is submitted twice or in vain", async () => {
    const { clock, gpu, load, room, takeReads } = crowded(Infinity);
    const roomy = await load("shallow");
    await clock.until(roomy.generate(QUICK));
    await roomy.dispose();
    const { dispatches } = gpu.stats();

    room.bytes = ONLY_UNET;
    const model = await load("shallow");
    expect(model.absent()).toEqual(["autoencoder", "text_encoder"]);
    takeReads();
    await clock.until(model.generate(QUICK));
    expect([takeReads(), gpu.stats().dispatches]).toEqual([["text_encoder", "unet", "vae"], 2 * dispatches]);
  });

  test("a run that needs the room takes only as much as it has to", async () => {
    const { clock, gpu, load, room } = crowded(Infinity);
    const model = await load("shallow");
    room.bytes = gpu.stats().allocatedBytes + 20 * MB;
    await clock.until(model.generate(QUICK));
    expect([room.refusals > 0, model.absent()]).toEqual([true, ["text_encoder"]]);
  });

  test("what cannot fit even alone names its cures, and the model stays usable", async () => {
    const { clock, load, reads } = crowded(400 * MB);
    await expect(load("shallow")).rejects.toMatchObject(outOfMemory(/quantize/));
    expect(reads).toEqual([]);
    const model = await load("shallow", { quantize: "int8" });
    const large = model.generate({ ...QUICK, width: 512, height: 512 });
    await expect(clock.until(large)).rejects.toMatchObject(outOfMemory(/smaller size.*quantize/));
    await clock.until(model.generate(QUICK));
  });
});
