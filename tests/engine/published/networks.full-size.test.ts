/**
 * Each published network at its full size, with seeded weights, within WebGPU's default limits.
 * `npm run test:full-size` runs this and prints its figures. It needs Linux, 12 GB of memory and 60 GB of disk, and CI leaves it out.
 * `npm run test:full-size:cpu` is several times as quick, for the folders that fit WebAssembly's memory.
 * With SMALTI_CASES=ddpm-256, it writes and runs only the cases that are named.
 */
import { afterAll, beforeAll, describe, expect, inject, test, vi } from "vitest";
import { commands } from "vitest/browser";
import { Cpu } from "../../../src/engine/cpu/cpu.ts";
import { BASELINE } from "../../../src/engine/device/counting.ts";
import { Gpu } from "../../../src/engine/gpu/gpu.ts";
import { compareNetworks, expectedOf, generateCase, loadCase } from "../../support/compare.ts";
import { compareEncoders, fluxRunOf } from "../../support/flux.ts";
import { ON_CPU } from "../../support/gpu.ts";
import { compareAlone, decibelsOf, exposureOf, latentErrorOf, runOf } from "../../support/stable-diffusion.ts";

const hub = inject("hub");
const PATIENCE = { timeout: 3 * 3_600_000 };
const megabytes = (bytes) => `${Math.round(bytes / 1e6)} MB`;
const printRow = (...cells) => console.log(`| ${cells.join(" | ")} |`);
const secondsSince = (start) => `${Math.round((performance.now() - start) / 1000)} s`;

/** Only the allocations, since computing this would take a software adapter many minutes. */
async function expectRoomToDecode(gpu, { decode, codes, latent, stride }) {
  const idle = vi.spyOn(gpu, "dispatch").mockImplementation(() => {});
  const shape = [1, 512 / stride, 512 / stride, ...(codes ? [] : [latent])];
  const [pixels] = await gpu.run(() => gpu.read(decode(gpu.empty(shape), 1)));
  expect(pixels.byteLength).toBe(4 * 512 * 512 * 3);
  idle.mockRestore();
}

/** Counts every buffer that WebGPU is asked for. The function gives the most bytes held since its last call. */
function watchBuffers(device) {
  const create = device.createBuffer.bind(device);
  const held = new Set();
  const total = () => [...held].reduce((sum, { size }) => sum + size, 0);
  let peak = 0;
  device.createBuffer = (descriptor) => {
    const buffer = create(descriptor);
    const destroy = buffer.destroy.bind(buffer);
    buffer.destroy = () => {
      held.delete(buffer);
      destroy();
    };
    held.add(buffer);
    peak = Math.max(peak, total());
    return buffer;
  };
  return () => {
    const most = peak;
    peak = total();
    return most;
  };
}

/** With a GPU's limits, so that it takes the same bands and parts. */
async function openCpu() {
  const cpu = Object.assign(await Cpu.open(), { limit: BASELINE.limit, bufferLimit: BASELINE.bufferLimit });
  const { memory } = cpu;
  function peakBytes() {
    const most = memory.peakBytes;
    memory.peakBytes = memory.bytes;
    return most;
  }
  return { gpu: cpu, peakBytes };
}

async function openGpu() {
  const gpu = await Gpu.open({ baseline: true });
  return { gpu, peakBytes: watchBuffers(gpu.device) };
}

/** Since the last call. The CPU's own memory is part of the page's, so there it says nothing. */
async function expectSmallGrowth() {
  if (ON_CPU) return "no measure";
  const grown = await commands.peakGrowth();
  expect.soft(grown).toBeLessThan(300e6);
  return megabytes(grown);
}

/** Adds the test that loads a folder, on a device of its own. The others find it in the result. */
function useFolder(own) {
  const folder = {};
  beforeAll(async () => {
    Object.assign(folder, await (ON_CPU ? openCpu() : openGpu()));
    folder.expected = await expectedOf(hub, own.name);
  });
  afterAll(() => folder.gpu?.destroy());

  test("loads, and its weights stay as small as their files", PATIENCE, async () => {
    const started = performance.now();
    await commands.peakGrowth();
    folder.loaded = await loadCase(folder.gpu, hub, own);
    const grown = await expectSmallGrowth();
    printRow(own.name, megabytes(folder.loaded.bytes), secondsSince(started), grown);
    expect(folder.gpu.memory.bytes).toBeLessThan(1.1 * folder.loaded.bytes);
  });
  return folder;
}

async function startAfresh({ gpu, peakBytes }) {
  await gpu.run(() => gpu.release([])); // Empties the pools.
  peakBytes();
  return performance.now();
}

async function expectSameNetworks(folder, own, compare) {
  let started = await startAfresh(folder);
  for await (const [network, error] of compare(folder.gpu, folder.loaded, folder.expected, own)) {
    printRow(own.name, network, error.toExponential(1), secondsSince(started), megabytes(folder.peakBytes()));
    expect.soft(error, network).toBeLessThan(1e-4);
    started = await startAfresh(folder);
  }
}

async function expectSamePictures(folder, own, title, run) {
  const { contrast, clipped } = exposureOf(run);
  expect(contrast).toBeGreaterThan(0.1);
  expect(clipped).toBeLessThan(0.05);

  const started = await startAfresh(folder);
  await commands.peakGrowth();
  const { images, tokens } = await generateCase(folder.gpu, folder.loaded, run.options);
  const grown = await expectSmallGrowth();
  const decibels = decibelsOf(run, images);
  const error = latentErrorOf(run, tokens);
  const costs = [secondsSince(started), `${megabytes(folder.peakBytes())} on the device`, `${grown} of growth`];
  printRow(own.name, title, `${decibels.toFixed(1)} dB`, error.toExponential(1), ...costs);
  expect.soft(decibels).toBeGreaterThan(40);
  expect.soft(error).toBeLessThan(1e-4);
}

describe.each(inject("cases"))("$name", (own) => {
  const folder = useFolder(own);

  test("matches", PATIENCE, async () => {
    const { gpu, loaded } = folder;
    if (loaded.tokenizer) await expectRoomToDecode(gpu, loaded.tokenizer.network);
    await expectSameNetworks(folder, own, compareNetworks);
  });
});

describe.each(inject("stableDiffusion"))("$name", (own) => {
  const folder = useFolder(own);

  test("matches, network by network", PATIENCE, () => expectSameNetworks(folder, own, compareAlone));

  test.each(Object.keys(own.runs))("draws %s as diffusers does", PATIENCE, (title) =>
    expectSamePictures(folder, own, title, runOf(folder.expected, title, own.runs[title])),
  );
});

// GGUF needs WebGPU.
describe.each(ON_CPU ? [] : inject("flux"))("$name", (own) => {
  beforeAll(() => commands.setQuota(8e9)); // Its networks take turns only if they are stored.
  const folder = useFolder(own);

  test("matches, encoder by encoder", PATIENCE, () => expectSameNetworks(folder, own, compareEncoders));

  test.each(Object.keys(own.runs))("draws %s as diffusers does", PATIENCE, async (title) => {
    expect(folder.loaded.cached).toBe(true);
    // The test above has run the same prompt, and that takes a third of the time.
    const { states } = folder.loaded;
    vi.spyOn(folder.loaded.generator.network.textEncoders.text_encoder, "encode").mockImplementation((device) => ({
      states: device.upload(states, [states.length]),
    }));
    await expectSamePictures(folder, own, title, fluxRunOf(folder.expected, title, own.runs[title]));
  });
});
