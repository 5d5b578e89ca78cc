/** Progress, cancelling and half precision across the stages of a pipeline that reads text. */
import { describe, expect, test, vi } from "vitest";
import { Precisions } from "../../../src/engine/calls/precision.ts";
import { BASELINE, CountingDevice } from "../../../src/engine/device/counting.ts";
import { notFinite } from "../../../src/engine/device/errors.ts";
import { hollowLoader, jobWith } from "../../support/hollow-folders.ts";
import { simulatedGpu } from "../../support/simulated-gpu.ts";

/** More steps than a rehearsal runs. */
const STEPS = 7;
const OPTIONS = { steps: STEPS, scheduler: "euler", guidance: 0 };

const risesOf = (values) => values.map((value, i) => value - (values[i - 1] ?? 0));

function expectSteady(events) {
  for (const name of ["step", "fraction"])
    expect(Math.min(...risesOf(events.map((event) => event[name])))).toBeGreaterThanOrEqual(0);
  expect(events.at(-1)).toMatchObject({ step: STEPS, steps: STEPS, fraction: 1 });
}

describe("on a GPU that takes seconds for a step", () => {
  async function slow() {
    const { gpu, clock, log } = simulatedGpu({ timeOf: (name, groups) => (name === "matmul" ? groups : 0) });
    return { gpu, clock, log, model: await hollowLoader(gpu).load("shallow") };
  }

  test("progress moves in small rises, before the first step, within each, and while decoding", async () => {
    const { clock, log, model } = await slow();
    const events = [];
    const step = async (event) => events.push({ ...event, at: clock.now });
    await clock.until(model.generate(OPTIONS, jobWith({ step })));
    expectSteady(events);
    for (let done = 0; done <= STEPS; done++)
      expect(events.filter((event) => event.step === done).length).toBeGreaterThan(5);
    expect(Math.max(...risesOf(events.map(({ fraction }) => fraction)))).toBeLessThan(0.02);
    const times = new Set(events.map(({ at }) => at));
    expect(log.submissions.filter(({ time, end }) => time > 0 && !times.has(end + 1))).toEqual([]);
    const lastWork = log.submissions.findLast(({ time }) => time > 0);
    expect(events.find(({ fraction }) => fraction > 1 - 1e-9).at).toBeGreaterThanOrEqual(lastWork.end);
  });

  test.each([
    ["within a step", 2],
    ["while decoding", STEPS],
  ])("cancelling is heard %s, and ends the events", async (_, done) => {
    const { clock, log, model } = await slow();
    const controller = new AbortController();
    const times = [];
    async function step(event) {
      if (event.step >= done && times.push(clock.now) === 3) controller.abort("enough");
    }
    await expect(clock.until(model.generate(OPTIONS, jobWith({ step }, controller.signal)))).rejects.toBe("enough");
    await clock.until(clock.at(clock.now + 5000));
    expect(times).toHaveLength(3);
    expect(log.submissions.at(-1).end - times[2]).toBeLessThan(500);
  });
});

describe("in half precision", () => {
  /** Gives each component's precisions in the order of their use. `overflows` is the component that does so in f16. */
  async function drawn(overflows) {
    const device = new CountingDevice({ ...BASELINE, f16: true });
    const model = await hollowLoader(device).load("shallow");
    const components = Object.entries(model.loaded.components);
    const owners = new Map(components.flatMap(([name, own]) => own.constants.map(({ block }) => [block, name])));
    const uses = new Set();
    let alarm = false;
    vi.spyOn(device, "dispatch").mockImplementation((_, { w }) => {
      const owner = owners.get(w?.block);
      if (owner) uses.add(`${owner} ${device.half ? "half" : "full"}`);
      alarm ||= device.half && !!owner && owner === overflows;
    });
    const read = device.read.bind(device);
    vi.spyOn(device, "read").mockImplementation((...tensors) => {
      const raised = alarm;
      alarm = false;
      return raised ? Promise.reject(notFinite()) : read(...tensors);
    });
    const precisions = new Precisions(device, "half");
    const events = [];
    await model.generate(OPTIONS, jobWith({ step: async (event) => events.push(event) }), precisions);
    expectSteady(events);
    return [[...uses], precisions.of];
  }

  test.each([
    [undefined, ["unet half", "autoencoder half"], { generator: "half", tokenizer: "half" }],
    ["unet", ["unet half", "unet full", "autoencoder half"], { generator: "full", tokenizer: "half" }],
    ["autoencoder", ["unet half", "autoencoder half", "autoencoder full"], { generator: "half", tokenizer: "full" }],
  ])("an overflow in %s repeats only that stage", async (overflows, uses, precisions) => {
    expect(await drawn(overflows)).toEqual([["text_encoder full", ...uses], precisions]);
  });
});
