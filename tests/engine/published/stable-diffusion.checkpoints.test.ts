/** Whole runs through the public API, against stock pipelines with nothing patched. All but the last are on the CPU, which is quickest. */
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from "vitest";
import { createEngine } from "../../../src/index.ts";
import { expectedOf, generateCase, loadCase } from "../../support/compare.ts";
import { useDevice } from "../../support/gpu.ts";
import { createRepository } from "../../support/hub/client.ts";
import { paint } from "../../support/models.ts";
import { compareAlone, DECIBELS, decibelsOf, expectSameRun, runOf, TOLERANCE } from "../../support/stable-diffusion.ts";

const hubUrl = inject("hub");
const cases = inject("stableDiffusion");

let engine;
beforeAll(async () => {
  engine = await createEngine({ weightsUrl: "/weights/", hubUrl, device: "wasm" });
});
afterAll(() => engine.dispose());

describe.each(cases)("$name", ({ name, runs }) => {
  let model;
  let expected;
  beforeAll(async () => {
    model = await engine.loadGenerator(`seeded/${name}`);
    expected = await expectedOf(hubUrl, name);
  });
  afterAll(() => model?.dispose());

  test.for(Object.keys(runs))("matches diffusers with %s", async (title, { annotate }) => {
    const run = runOf(expected, title, runs[title]);
    const result = await model.generate(run.options);
    await expectSameRun(run, result, annotate);
    expect(result.truncated).toBe(title.includes("over-long"));
  });

  test("does not match with another prompt", async () => {
    const [[title, options]] = Object.entries(runs);
    const run = runOf(expected, title, options);
    const { images } = await model.generate({ ...run.options, prompt: "snow in the other den" });
    expect(decibelsOf(run, images)).toBeLessThan(DECIBELS);
  });
});

async function load(source, options) {
  const model = await engine.loadGenerator(source, options);
  onTestFinished(() => model.dispose());
  return model;
}

const QUICK = { prompt: "the fox", seed: 1, steps: 3, guidance: 0 };

test("a safety checker is reported, and none of its files is asked for", async () => {
  const repository = await createRepository("sd-1");
  expect((await engine.inspect(repository.id)).skipped).toEqual(["safety_checker", "feature_extractor"]);
  await (await load(repository.id)).generate(QUICK);
  const folders = new Set((await repository.takeLog()).map(({ path }) => path?.split("/")[0]));
  expect(folders).toContain("unet");
  expect(folders).not.toContain("safety_checker");
  expect(folders).not.toContain("feature_extractor");
  expect((await engine.inspect("seeded/sd-2")).skipped).toBeUndefined();
});

test("a folder whose JSON holds -Infinity opens again offline, and draws the same", async () => {
  const repository = await createRepository("tiny-sd");
  expect(new TextDecoder().decode(await repository.read("scheduler/scheduler_config.json"))).toContain("-Infinity");
  const first = await engine.loadGenerator(repository.id);
  const { tokens } = await first.generate(QUICK);
  await first.dispose();
  await repository.script({ connection: "severed" });
  expect((await (await load(repository.id)).generate(QUICK)).tokens).toEqual(tokens);
});

test("every step has a preview at full size, which a tiny autoencoder can draw", async () => {
  async function previewsOf(options) {
    const previews = [];
    const model = await load("seeded/tiny-sd", options);
    const { images } = await model.generate({
      ...QUICK,
      width: 72,
      height: 40,
      onPreview: (own) => previews.push(own),
    });
    expect(previews.map(({ step, images: [{ width, height }] }) => [step, width, height])).toEqual(
      [1, 2, 3].map((step) => [step, 72, 40]),
    );
    const pixels = previews.map(({ images: [{ data }] }) => data);
    expect(pixels[0]).not.toEqual(pixels[1]);
    expect(pixels[2]).toEqual(images[0].data);
    return pixels;
  }
  const rough = await previewsOf();
  const decoded = await previewsOf({ previews: "seeded/sdxs" });
  expect(decoded[0]).not.toEqual(rough[0]);
  expect(decoded[2]).toEqual(rough[2]);
});

test.each(["sd-1", "sd-inpaint"])("%s gives a picture back at strength 0, or under a blank mask", async (name) => {
  const model = await load(`seeded/${name}`);
  const image = paint(64, 64, (x, y) => [4 * x, 4 * y, 90]);
  for (const edit of [{ strength: 0 }, { mask: new ImageData(64, 64) }]) {
    const { images, networkCalls } = await model.generate({ ...QUICK, image, ...edit });
    expect([networkCalls, images[0].data]).toEqual([0, image.data]);
  }
});

describe.each(cases.filter(({ alone }) => alone))("$name on the hardware profile, at the default limits", (own) => {
  const gpu = useDevice({ profile: "hardware", baseline: true });

  test("matches, network by network, in a whole run, and in bands", async ({ annotate }) => {
    const loaded = await loadCase(gpu(), hubUrl, own);
    const expected = await expectedOf(hubUrl, own.name);
    for await (const [network, error] of compareAlone(gpu(), loaded, expected, own))
      expect(error, network).toBeLessThan(TOLERANCE);
    const run = runOf(expected, "a prompt", own.runs["a prompt"]);
    await expectSameRun(run, await generateCase(gpu(), loaded, run.options), annotate);

    // As at 512 px, where the decoder's maps are more than the default limit.
    onTestFinished(() => vi.restoreAllMocks());
    const limit = 2 * run.images.values.byteLength;
    vi.spyOn(gpu(), "limit", "get").mockReturnValue(limit);
    const dispatch = vi.spyOn(gpu(), "dispatch");
    await expectSameRun(run, await generateCase(gpu(), loaded, run.options), annotate);
    const outputs = dispatch.mock.calls.map(([, { out }]) => 4 * (out?.size ?? 0));
    expect(Math.max(...outputs)).toBeLessThanOrEqual(limit);
    await loaded.release();
  });
});
