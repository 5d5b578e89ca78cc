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
    expect(first.bound.length).toBeGreaterThan(50);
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

test("pictures of ever other sizes leave little more than the largest needs", async () => {
  async function idleAfter(sizes) {
    const device = new CountingDevice();
    const decode = sdDecoder(device);
    const weights = device.stats().allocatedBytes;
    for (const [height, width] of sizes) await device.run(() => device.read(decode(8 * height, 8 * width)));
    return device.stats().allocatedBytes - weights;
  }
  const side = fc.integer({ min: 8, max: 96 });
  const sizes = fc.sample(fc.tuple(side, side), { seed: 2026, numRuns: 200 });
  expect(await idleAfter([...sizes, [96, 96]])).toBeLessThan(1.25 * (await idleAfter([[96, 96]])));
});

describe("large blocks", () => {
  /** Holds one temporary of each size in turn. */
  function task(memory, sizes) {
    for (const size of sizes) memory.scope(() => void memory.temporary(size * MiB));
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

  test.each([
    ["is freed at once if its commands were submitted", { held: false, submitted: true }, 13],
    ["lasts while its commands wait", { held: false, submitted: false }, 23],
    ["lasts while later commands may read it", { held: true, submitted: true }, 23],
  ])("one that is outgrown after a commit %s", (_, { held, submitted }, peak) => {
    const memory = new Memory(256 * MiB);
    memory.scope(() => {
      if (held) memory.temporary(10 * MiB);
      else memory.scope(() => void memory.temporary(10 * MiB));
      const onSubmitted = memory.commit();
      if (submitted) onSubmitted();
    });
    memory.temporary(13 * MiB);
    memory.commit()();
    expect(memory).toMatchObject({ bytes: 13 * MiB, peakBytes: peak * MiB });
  });

  test("a task that fails before it submits costs the next one nothing", () => {
    const memory = new Memory(256 * MiB);
    memory.temporary(200 * MiB);
    memory.endTask();
    task(memory, [2]);
    expect(memory.peakBytes).toBe(2 * MiB);
  });
});

test("whatever a task does, each tensor keeps memory of its own, and repeating the task allocates nothing", () => {
  const bytes = fc.oneof(fc.integer({ min: 1, max: 2 * MiB }), fc.integer({ min: 1, max: 100 * MiB }));
  const event = fc.constantFrom("commit", "submit");
  const { steps } = fc.letrec((tie) => ({
    steps: fc.array(fc.oneof({ maxDepth: 4 }, bytes, bytes, event, tie("steps")), { maxLength: 7 }),
  }));
  function check(earlier, repeated) {
    const buffers = new Map();
    const create = (block) => void buffers.set(block, { bytes: block.bytes });
    const destroy = (block) => void buffers.delete(block);
    const memory = new Memory(100 * MiB, { create, destroy });
    // A command writes a new tensor, or reads one that it must find as it was written.
    const recorded = [];
    const waiting = [];
    const commit = () => waiting.push({ commands: recorded.splice(0), onSubmitted: memory.commit() });
    function submit() {
      for (const { commands, onSubmitted } of waiting.splice(0)) {
        for (const { tensor, writes } of commands) {
          const buffer = buffers.get(tensor.block);
          if (writes) buffer.holds = tensor;
          if (buffer.holds !== tensor || buffer.bytes < tensor.size) expect.unreachable("A tensor lost its memory.");
        }
        onSubmitted();
      }
    }
    /** A list is a scope, which reads its tensors at its end and returns the last. */
    function play(list) {
      const own = [];
      for (const step of list) {
        if (step === "commit") commit();
        else if (step === "submit") submit();
        else if (Array.isArray(step)) own.push(...memory.scope(() => play(step)));
        else {
          own.push(new Tensor(undefined, memory.temporary(step), [step]));
          recorded.push({ tensor: own.at(-1), writes: true });
        }
      }
      recorded.push(...own.map((tensor) => ({ tensor })));
      return own.slice(-1);
    }
    function run(list) {
      play(list);
      commit();
      submit();
      memory.endTask();
      return memory.allocations;
    }
    run(earlier);
    expect(run(repeated)).toBe(run(repeated));
    memory.emptyPools();
    expect([memory.bytes, buffers.size]).toEqual([0, 0]);
  }
  fc.assert(fc.property(steps, steps, check), { seed: 2026, numRuns: 500 });
});

test("a scope keeps the tensor whose slice it returns", async () => {
  const device = new CountingDevice();
  await device.run(() => {
    const part = device.scope(() => device.empty([256]).slice(64, 64));
    expect(device.empty([256]).block).not.toBe(part.block.range.of);
  });
});
