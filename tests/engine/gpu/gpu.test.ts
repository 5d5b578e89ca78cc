import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Gpu } from "../../../src/engine/gpu/gpu.ts";
import { add } from "../../../src/engine/ops/elementwise.ts";
import { family } from "../../../src/wgsl/kernel.ts";
import { floats, integers } from "../../support/gpu.ts";

let gpu;
beforeEach(async () => {
  gpu = await Gpu.open({ baseline: true });
});
afterEach(() => gpu.destroy());

const kernel = family("test", (body) => ({
  buffers: { x: "u32", out: "mut u32" },
  params: {},
  threads: 1,
  code: `fn main(group: u32, thread: u32) { ${body} }`,
}));
const number = (value) => gpu.upload(Float32Array.of(value), [1]);
const stillWorks = async () => expect([...(await floats(gpu, () => add(number(1), number(2))))]).toEqual([3]);

test("more than 65,535 workgroups each run once, and the surplus does not", async () => {
  const groups = 70_001;
  const counts = await integers(gpu, () => {
    const out = gpu.upload(new Uint32Array(100_000), [100_000]);
    gpu.dispatch(kernel("out[group] += 1u;"), { x: gpu.empty([1]), out }, {}, groups);
    return out;
  });
  expect(counts.findIndex((count, i) => count !== Number(i < groups))).toBe(-1);
});

/** It claims so much work that, until it has been timed, each workgroup is a submission. */
function countHeavily(groups) {
  const out = gpu.upload(new Uint32Array(groups), [groups]);
  gpu.dispatch(kernel("out[group] += 1u;"), { x: gpu.empty([1]), out }, {}, groups, 2 ** 50);
  return out;
}

test("a heavy dispatch is cut into submissions, and each workgroup still runs once", async () => {
  expect([...(await integers(gpu, () => countHeavily(100)))]).toEqual(Array(100).fill(1));
  expect(gpu.stats().submits).toBeGreaterThanOrEqual(3);
  expect(gpu.stats().dispatches).toBe(1);
});

test("a cancelled task submits no more of a long recording", async () => {
  const controller = new AbortController();
  const { queue } = gpu.device;
  vi.spyOn(queue, "submit").mockImplementation((commands) => {
    GPUQueue.prototype.submit.call(queue, commands);
    controller.abort("enough");
  });
  await expect(gpu.run(() => gpu.read(countHeavily(100)), controller.signal)).rejects.toBe("enough");
  expect(gpu.stats().submits).toBe(1);
  await stillWorks();
});

test.each([true, false])(
  "a validation error rejects the task (with a read: %s), and the next one works",
  async (reads) => {
    const aliased = gpu.run(() => {
      const both = gpu.empty([1]);
      gpu.dispatch(kernel("out[0] = x[0];"), { x: both, out: both }, {}, 1);
      return reads ? gpu.read(both) : undefined;
    });
    await expect(aliased).rejects.toMatchObject({ name: "SmaltiError", code: "GPU_ERROR" });
    await stillWorks();
  },
);

test("a shader that does not compile rejects the task", async () => {
  const broken = gpu.run(() => gpu.dispatch(kernel("nonsense"), { x: gpu.empty([1]), out: gpu.empty([1]) }, {}, 1));
  await expect(broken).rejects.toMatchObject({ code: "GPU_ERROR" });
  await stillWorks();
});

test("a tensor over the buffer limit is refused before it is allocated", async () => {
  const before = gpu.stats().allocatedBytes;
  await expect(gpu.run(() => gpu.empty([2 ** 26 + 1]))).rejects.toMatchObject({ code: "LIMIT_EXCEEDED" });
  expect(gpu.stats().allocatedBytes).toBe(before);
});

test("a lost device rejects the task", async () => {
  gpu.device.destroy();
  await gpu.device.lost;
  await expect(floats(gpu, () => number(1))).rejects.toMatchObject({ code: "DEVICE_LOST" });
});

test("scopes reuse buffers without an upload overtaking earlier work", async () => {
  const total = await floats(gpu, () => {
    const upTo = (n) => (n === 0 ? number(0) : gpu.scope(() => add(upTo(n - 1), number(n))));
    return upTo(300);
  });
  expect([...total]).toEqual([(300 * 301) / 2]);
  expect(gpu.stats().allocations).toBeLessThan(12);
  expect(gpu.stats().submits).toBe(5); // The uploads travel with the 300 dispatches.
});

test.each([60, 5000, 50_000])("uploads of %i floats to one buffer each arrive in their turn", async (length) => {
  const values = (n) => Float32Array.from({ length: length + 1 }, (_, i) => n * i).subarray(1);
  const total = await floats(gpu, () => {
    const upTo = (n) => (n === 0 ? number(0) : gpu.scope(() => add(upTo(n - 1), gpu.upload(values(n), [length]))));
    return upTo(6);
  });
  expect(total).toEqual(values(21));
});

test("a large block that grows keeps what earlier commands need of it", async () => {
  const ones = new Float32Array(2 ** 18 + 1).fill(1);
  const run = () =>
    gpu.run(async () => {
      const reads = [1, 2, 3].map((rows) =>
        gpu.scope(() => {
          const x = gpu.upload(ones, [ones.length]);
          gpu.scope(() => void add(x, x)); // The next sum takes this block, and enlarges it.
          return gpu.read(add(x, gpu.upload(new Float32Array(rows).fill(rows), [rows, 1])));
        }),
      );
      return (await Promise.all(reads)).map(([bytes]) => [...new Set(new Float32Array(bytes))]);
    });
  expect(await run()).toEqual([[2], [3], [4]]);
  const { allocations } = gpu.stats();
  expect(await run()).toEqual([[2], [3], [4]]);
  expect(gpu.stats().allocations).toBe(allocations);
});

test("a recording longer than one submission keeps each dispatch's parameters", async () => {
  const total = await floats(gpu, () => {
    const one = number(1);
    let x = gpu.upload(new Float32Array(3), [3]);
    for (let i = 0; i < 300; i++) x = add(i % 2 ? x : one, i % 2 ? one : x);
    return x;
  });
  expect([...total]).toEqual([300, 300, 300]);
  expect(gpu.stats().submits).toBe(3);
});
