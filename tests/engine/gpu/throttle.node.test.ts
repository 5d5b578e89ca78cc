/** How work is cut and queued, on a simulated GPU. Times are its milliseconds. */
import { describe, expect, test } from "vitest";
import { pacer } from "../../../src/engine/calls/pacing.ts";
import { range } from "../../support/reference.ts";
import { busyTimeOf, kernelNamed, longestOf, simulatedGpu, spanOf } from "../../support/simulated-gpu.ts";

const conv = kernelNamed("conv");
const attention = kernelNamed("attention");

/** Multiplications per workgroup: a 64×64 tile of a 3×3 convolution over 512 channels, and 32 queries of 16,384 keys. */
const GRAINS = { conv: 64 * 64 * 9 * 512, attention: 32 * 16384 * 2 * 512 };

const dispatch = (gpu, kernel, groups) => gpu.dispatch(kernel, {}, {}, groups, groups * GRAINS[kernel.name]);

/** From each kernel's multiplications a millisecond. */
const atRates = (rates) => (name, groups) => (groups * GRAINS[name]) / rates[name];

/** The shape of the first layers of Stable Diffusion's decoder at 1,024 px. */
function decode(gpu) {
  for (const _ of range(20)) dispatch(gpu, conv, 2048);
  dispatch(gpu, attention, 512);
  for (const _ of range(20)) dispatch(gpu, conv, 2048);
}

describe("a rate per kernel", () => {
  test.each([10, 100])(
    "attention that is %i times slower than convolutions stays far from a watchdog",
    async (times) => {
      const { gpu, run } = simulatedGpu({ timeOf: atRates({ conv: 1e9, attention: 1e9 / times }) });
      for (const _ of range(2)) expect(longestOf(await run(() => decode(gpu)))).toBeLessThan(250);
    },
  );

  test("a slow kernel that was a small share of a submission is not taken for a quick one", async () => {
    const large = atRates({ conv: 1e9, attention: 2e7 });
    let timeOf = (name, groups) => (name === "conv" ? large(name, groups) : 1e5 / 2e7);
    const { gpu, run } = simulatedGpu({ timeOf: (name, groups) => timeOf(name, groups) });
    await run(() => {
      for (const _ of range(50)) {
        dispatch(gpu, conv, 2048);
        gpu.dispatch(attention, {}, {}, 1, 1e5);
      }
    });
    timeOf = large;
    expect(longestOf(await run(() => decode(gpu)))).toBeLessThan(450);
  });

  test("submissions that are heard of together are not taken for instant ones", async () => {
    const heardAt = (time) => 250 * Math.ceil(time / 250);
    const { gpu, run } = simulatedGpu({ timeOf: atRates({ conv: 1e8, attention: 1e8 }), heardAt });
    // Every run seems to take 250 ms, so one of twice that is tried.
    expect(longestOf(await run(() => decode(gpu)))).toBeLessThan(600);
  });

  test.each([1e6, 1e8, 1e10])("at %d multiplications a millisecond, submissions settle near 100 ms", async (rate) => {
    const { gpu, run } = simulatedGpu({ timeOf: atRates({ conv: rate }) });
    const submissions = await run(() => dispatch(gpu, conv, Math.ceil((4000 * rate) / GRAINS.conv)));
    expect(longestOf(submissions)).toBeLessThan(200);
    for (const { time } of submissions.slice(-30, -1)) expect(Math.abs(time - 100)).toBeLessThan(15);
  });
});

describe("workgroups that are slow even alone", () => {
  /** So many run side by side, and each takes this long. */
  const inWaves = (width, time) => (_, groups) => Math.ceil(groups / width) * time;

  test.each([
    [13, 70],
    [13, 110],
    [13, 210],
    [13, 600],
    [80, 250],
  ])("still run %i at a time when each takes %i ms", async (width, time) => {
    const { gpu, run } = simulatedGpu({ timeOf: inWaves(width, time) });
    const groups = 100 * width;
    const first = await run(() => dispatch(gpu, attention, groups));
    const second = await run(() => dispatch(gpu, attention, groups));
    expect(spanOf(first)).toBeLessThan(1.3 * 100 * time);
    expect(spanOf(second)).toBeCloseTo(100 * time);
    expect([longestOf(first), longestOf(second)]).toEqual([2 * time, time]);
  });

  test("no more are tried where twice the time would near a watchdog", async () => {
    const { gpu, run } = simulatedGpu({ timeOf: inWaves(13, 900) });
    expect(longestOf(await run(() => dispatch(gpu, attention, 100)))).toBe(900);
  });

  test("a GPU that was only busy with something else gets short submissions again", async () => {
    let calls = 0;
    const quick = atRates({ conv: 1e8 });
    const { gpu, run } = simulatedGpu({ timeOf: (name, groups) => quick(name, groups) + (++calls < 8 ? 400 : 0) });
    const settled = (await run(() => dispatch(gpu, conv, 30_000))).slice(-20, -1);
    for (const { time } of settled) expect(time).toBeCloseTo(100, -1);
  });
});

describe("the queue", () => {
  const timeOf = atRates({ conv: 1e9, attention: 1e8 });

  test("is never empty while a long recording waits", async () => {
    const { gpu, run } = simulatedGpu({ timeOf, heardAt: (time) => time + 4 });
    await run(() => decode(gpu));
    const submissions = await run(() => decode(gpu));
    expect(submissions.length).toBeGreaterThan(30);
    expect(spanOf(submissions)).toBeCloseTo(busyTimeOf(submissions));
  });

  test.each([2, 20, 300])("is never empty between steps of %i ms, each of which is reported once", async (time) => {
    const { gpu, clock, run } = simulatedGpu({ timeOf, heardAt: (end) => end + 4 });
    const steps = 30;
    const reported = [];
    async function sample() {
      const pace = pacer(gpu, {
        signal: new AbortController().signal,
        on: { step: ({ step }) => reported.push(step) },
      });
      for (const step of range(steps)) {
        dispatch(gpu, conv, Math.ceil((time * 1e9) / GRAINS.conv));
        clock.now += 0.5; // Recording.
        await pace.submit({ step: step + 1, steps });
      }
      await pace.finish(gpu.read().then(() => ({ preview: { step: steps, steps } })));
    }
    await run(sample);
    expect(reported).toEqual(range(steps).map((step) => step + 1));
    const submissions = await run(sample);
    expect(spanOf(submissions)).toBeCloseTo(busyTimeOf(submissions));
  });

  test.each([5, 500, 1500, 3000])("holds little when the task is cancelled after %i ms", async (after) => {
    const { gpu, clock, log, run } = simulatedGpu({ timeOf });
    const controller = new AbortController();
    void clock.at(after).then(() => controller.abort("enough"));
    await expect(run(() => decode(gpu), controller.signal)).rejects.toBe("enough");
    const { submitted, end } = log.submissions.at(-1);
    expect(submitted).toBeLessThanOrEqual(after);
    expect(clock.now - after).toBeLessThan(125);
    expect(end - after).toBeLessThan(250);
  });
});
