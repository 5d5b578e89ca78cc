/** The stand-in against the device that it stands in for. */
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { dryRun } from "../../../src/engine/calls/dry-run.ts";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { Gpu } from "../../../src/engine/gpu/gpu.ts";
import { Loader } from "../../../src/engine/loading/loader.ts";
import { family } from "../../../src/wgsl/kernel.ts";
import { generateWith } from "../../support/models.ts";

const HOSTS = { weightsUrl: new URL("/weights/", location.href).href };
const JOB = { signal: new AbortController().signal, on: {} };

const idleKernel = family("idle", () => ({
  buffers: {},
  params: {},
  threads: 1,
  code: "fn main(group: u32, thread: u32) {}",
}));

let gpu;
let dispatched;
beforeEach(async () => {
  gpu = await Gpu.open();
  dispatched = new Set();
  // No count depends on what a kernel computes, and compiling them all would take minutes.
  const dispatch = gpu.dispatch.bind(gpu);
  vi.spyOn(gpu, "dispatch").mockImplementation((kernel) => {
    dispatched.add(kernel);
    dispatch(idleKernel(), {}, {}, 1);
  });
});
afterEach(() => gpu.destroy());

async function countsOf(device, id, loader = new Loader(device, HOSTS)) {
  const before = device.stats();
  const { generator, tokenizer } = await loader.load("generator", { id }, JOB);
  await generateWith(device, generator, tokenizer, { seed: 1, count: 2 });
  const after = device.stats();
  const names = ["dispatches", "readbacks", "allocations", "allocatedBytes"];
  return Object.fromEntries(names.map((name) => [name, after[name] - before[name]]));
}

test.each(["maskgit", "lpd", "mar"])("%s takes the same kernels, dispatches and memory on both", async (id) => {
  const standIn = new CountingDevice(gpu);
  const counted = await countsOf(standIn, id);
  expect(counted.dispatches).toBeGreaterThan(500);
  expect(counted).toEqual(await countsOf(gpu, id));
  expect([...standIn.kernels]).toEqual([...dispatched]);
  expect(standIn.stats().peakBytes).toBe(counted.allocatedBytes);
});

test("a rehearsal has the GPU compile the products of the default picture, and nothing that it does not run", async () => {
  const compile = vi.spyOn(gpu, "compile").mockImplementation(() => {});
  await countsOf(gpu, "maskgit", new Loader(gpu, HOSTS, dryRun));
  const compiled = compile.mock.calls.map(([kernel]) => kernel);
  const products = (kernels) => kernels.filter(({ name }) => name === "matmul");
  expect(products(compiled)).toEqual(products([...dispatched]));
  expect(compiled.filter((kernel) => !dispatched.has(kernel))).toEqual([]);
});
