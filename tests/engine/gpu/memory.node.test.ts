/** What the WebGPU device keeps between runs, and when it lets go, on a simulated GPU. */
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { kernelNamed, simulatedGpu } from "../../support/simulated-gpu.ts";

const MiB = 2 ** 20;
const layer = kernelNamed("layer", { weights: "f32", out: "mut f32" });

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] }));
afterEach(() => vi.useRealTimers());

const forward = (gpu, weights) => gpu.dispatch(layer, { weights, out: gpu.empty([MiB]) }, {}, 1);

test("the pools last from one picture to the next, and are given back after 30 s without one", async () => {
  const { gpu, log, run } = simulatedGpu();
  const weights = gpu.constant(MiB, [MiB / 4]);
  const resting = log.heldBytes;
  await run(() => forward(gpu, weights));
  const { allocations } = gpu.stats();
  for (let picture = 0; picture < 3; picture++) {
    vi.advanceTimersByTime(29_000);
    await run(() => forward(gpu, weights));
  }
  expect([gpu.stats().allocations, log.bindGroups, log.heldBytes]).toEqual([allocations, 1, resting + 4 * MiB]);
  vi.advanceTimersByTime(30_000);
  expect([gpu.stats().allocatedBytes, log.heldBytes]).toEqual([resting, resting]);
});

test("a long task is not idleness", async () => {
  const { gpu, run } = simulatedGpu();
  await run(() => gpu.empty([MiB]));
  const { allocatedBytes } = gpu.stats();
  await run(() => vi.advanceTimersByTime(60_000));
  expect(gpu.stats().allocatedBytes).toBe(allocatedBytes);
});

test("a released model's memory is given back though nothing runs", async () => {
  const { gpu, log, run } = simulatedGpu();
  const resting = log.heldBytes;
  const weights = gpu.constant(MiB, [MiB / 4]);
  await run(() => forward(gpu, weights));
  await run(() => gpu.release([weights]));
  expect(log.heldBytes).toBe(resting);
});

test("destroying a buffer costs only the bind groups that hold it", async () => {
  const { gpu, log, run } = simulatedGpu();
  const constant = () => gpu.constant(1024, [256]);
  const out = constant();
  const models = [constant(), constant()];
  const both = () => {
    for (const weights of models) gpu.dispatch(layer, { weights, out }, {}, 1);
    gpu.dispatch(layer, { weights: models[1].slice(64, 64), out }, {}, 1);
  };
  await run(both);
  await run(both);
  expect(log.bindGroups).toBe(3);
  await run(() => gpu.release([models[1]]));
  await run(() => gpu.restore([models[1]]));
  await run(both);
  expect(log.bindGroups).toBe(5);
});
