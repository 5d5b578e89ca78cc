import fc from "fast-check";
import { describe, expect, test, vi } from "vitest";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { Tensor } from "../../../src/engine/device/device.ts";
import { Memory } from "../../../src/engine/device/memory.ts";
import { ddpmUnet, ditXl, sdDecoder, sdEncoder } from "../../support/counted-networks.ts";

const MiB = 2 ** 20;

describe("a second run allocates nothing, and binds the same blocks", () => {
  test.each([
    ["Stable Diffusion's decoder", 512, 512, sdDecoder],
    ["Stable Diffusion's decoder", 1024, 1024, sdDecoder],
    ["Stable Diffusion's decoder", 536, 920, sdDecoder],
    ["Stable Diffusion's encoder", 512, 512, sdEncoder],
    ["the DDPM's U-Net", 256, 256, ddpmUnet],
    ["DiT-XL/2", 256, 256, ditXl],
  ])("%s at %i×%i", async (_, height, width, network) => {
    const device = new CountingDevice();
    const pass = network(device);
    const dispatch = vi.spyOn(device, "dispatch");
    async function run() {
      dispatch.mockClear();
      await device.run(() => device.read(pass(height, width)));
      const bound = dispatch.mock.calls.map(([kernel, tensors]) => kernel.bound.map((name) => tensors[name].block.id));
      return { bound, allocations: device.stats().allocations };
    }
    const first = await run();
    expect(first.bound.length).toBeGreaterThan(100);
    expect(await run()).toEqual(first);
  });
});

test("networks that take turns allocate only in their first turns", async () => {
  const device = new CountingDevice();
  const [encode, denoise, decode] = [sdEncoder, ddpmUnet, sdDecoder].map((network) => network(device));
  async function turn() {
    await device.run(() => device.read(encode(512, 384)));
    await device.run(async () => {
      for (let step = 0; step < 4; step++) {
        device.scope(() => void denoise(256, 256));
        await device.submit();
      }
      await device.read(decode(512, 384));
    });
    return device.stats().allocations;
  }
  expect(await turn()).toBe(await turn());
});

test("pictures of ever other sizes leave less than twice what the largest needs", async () => {
  async function idleAfter(sizes) {
    const device = new CountingDevice();
    const decode = sdDecoder(device);
    const weights = device.stats().allocatedBytes;
    for (const [height, width] of sizes) await device.run(() => device.read(decode(8 * height, 8 * width)));
    return device.stats().allocatedBytes - weights;
  }
  const side = fc.integer({ min: 8, max: 96 });
  const sizes = fc.sample(fc.tuple(side, side), { seed: 2026, numRuns: 200 });
  expect(await idleAfter([...sizes, [96, 96]])).toBeLessThan(2 * (await idleAfter([[96, 96]])));
});

describe("large blocks", () => {
  /** Holds one temporary of each size in turn, and submits after each if it is asked to. */
  function task(memory, sizes, submits = false) {
    for (const size of sizes) {
      memory.scope(() => void memory.temporary(size * MiB));
      if (submits) memory.commit()();
    }
    memory.commit()();
    memory.endTask();
  }

  test("one that grows while a task is recorded is made once, at its last size", () => {
    const memory = new Memory(256 * MiB);
    task(memory, [2, 8, 32, 128, 4]);
    expect(memory).toMatchObject({ allocations: 1, peakBytes: 128 * MiB });
  });

  test("an earlier task's is freed before a larger one is made", () => {
    const memory = new Memory(256 * MiB);
    task(memory, [100]);
    task(memory, [2, 128]);
    expect(memory).toMatchObject({ allocations: 2, peakBytes: 128 * MiB });
  });

  test("one that is outgrown after a submission lasts only until the next", () => {
    const memory = new Memory(256 * MiB);
    task(memory, [10, 11, 12, 13], true);
    expect(memory).toMatchObject({ bytes: 13 * MiB, peakBytes: 25 * MiB });
  });

  test("a task that fails before it submits costs the next one nothing", () => {
    const memory = new Memory(256 * MiB);
    memory.temporary(200 * MiB);
    memory.endTask();
    task(memory, [2]);
    expect(memory.peakBytes).toBe(2 * MiB);
  });
});

test("any task's tensors have blocks of their own that hold them, and repeating it allocates nothing", () => {
  const bytes = fc.oneof(fc.integer({ min: 1, max: 2 * MiB }), fc.integer({ min: 1, max: 100 * MiB }));
  const { steps } = fc.letrec((tie) => ({
    steps: fc.array(fc.oneof({ maxDepth: 4 }, bytes, bytes, fc.constant("submit"), tie("steps")), { maxLength: 6 }),
  }));
  const check = (earlier, repeated) => {
    const backed = new Set();
    const create = (block) => void backed.add(block);
    const destroy = (block) => expect(backed.delete(block)).toBe(true);
    const memory = new Memory(100 * MiB, { create, destroy });
    let recorded = [];
    function submit(live) {
      const freeOutgrown = memory.commit();
      for (const { block, size } of [...live, ...recorded]) expect(backed.has(block) && block.bytes >= size).toBe(true);
      recorded = [];
      freeOutgrown();
    }
    /** A list is a scope, which returns its last tensor. */
    function play(list, outer) {
      const live = [...outer];
      for (const step of list) {
        if (step === "submit") submit(live);
        else if (Array.isArray(step)) live.push(...memory.scope(() => play(step, live)));
        else {
          const block = memory.temporary(step);
          expect(live.map((tensor) => tensor.block)).not.toContain(block);
          live.push(new Tensor(undefined, block, [step]));
          recorded.push(live.at(-1));
        }
      }
      return live.slice(outer.length).slice(-1);
    }
    function run(list) {
      submit(play(list, []));
      memory.endTask();
      return memory.allocations;
    }
    run(earlier);
    expect(run(repeated)).toBe(run(repeated));
    memory.emptyPools();
    expect([memory.bytes, backed.size]).toEqual([0, 0]);
  };
  fc.assert(fc.property(steps, steps, check), { seed: 2026, numRuns: 300 });
});

test("a scope keeps the tensor whose slice it returns", async () => {
  const device = new CountingDevice();
  await device.run(() => {
    const part = device.scope(() => device.empty([256]).slice(64, 64));
    expect(device.empty([256]).block).not.toBe(part.block.range.of);
  });
});
