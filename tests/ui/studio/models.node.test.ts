import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { fitOf } from "../../../src/ui/studio/models/fit.ts";
import {
  answers,
  asModelId,
  baseOf,
  hasUsualComponents,
  idOf,
  nameOfFiles,
  namesIn,
  partsOf,
  recipeOf,
  sameModel,
  shortName,
  usualId,
  withComponent,
} from "../../../src/ui/studio/models/recipe.ts";
import { SharedLoad } from "../../../src/ui/studio/models/shared-load.ts";
import { PUBLISHED } from "../../../src/ui/studio/models/shelf.ts";
import { duration, Speedometer } from "../../../src/ui/studio/models/speed.ts";
import { referenceSize } from "../../../src/ui/studio/views/edit/reference.ts";
import { shapesOf, zoomIn } from "../../../src/ui/studio/views/generate/shapes.ts";
import { Replay, stepsOf } from "../../../src/ui/studio/widgets/replay.ts";

const KLEIN = "black-forest-labs/FLUX.2-klein-4B";

const name = fc.string({ unit: "grapheme", minLength: 1 }).filter((text) => !/[?#]/.test(text));
const perhaps = (...values) => fc.constantFrom(undefined, ...values);

test("an id holds all of how a model is loaded", () =>
  fc.assert(
    fc.property(
      fc.record({
        name,
        quantize: perhaps("int8", "int4"),
        precision: perhaps("half"),
        darkest: perhaps(0, -1),
        previews: fc.option(name, { nil: undefined }),
        components: fc.option(fc.dictionary(name, name, { minKeys: 1, noNullPrototype: true }), { nil: undefined }),
        loras: fc.array(fc.record({ name, weight: fc.integer({ min: -99, max: 99 }).map((n) => n / 10) })),
      }),
      (recipe) => {
        expect(recipeOf(idOf(recipe))).toEqual(recipe);
        expect(sameModel(idOf(recipe), idOf({ name: recipe.name, loras: [] }))).toBe(true);
      },
    ),
    { seed: 1 },
  ));

test("the ids of release 0.1.0 and bare repositories name the same models", () => {
  expect(recipeOf("other:https://a.test/own/")).toEqual({ name: "https://a.test/own/", loras: [] });
  expect(["maskgit", "other:a/b", "a/b", "https://a.test/b?sig=1"].map(asModelId)).toEqual([
    "maskgit",
    "other:a/b",
    "other:a/b",
    "other:https://a.test/b",
  ]);
});

test("an id without components keeps its spelling", () => {
  const id = "other:a/b?quantize=int8&precision=half&previews=c%2Fd&config.size=384&lora=0.8%3Ae%2Ff";
  expect([idOf(recipeOf(id)), baseOf(recipeOf(id))]).toEqual([id, "a/b"]);
});

test("components have one spelling, lose any signature, and are among a model's parts", () => {
  const recipe = recipeOf(
    "other:a/b?lora=1:e/f&component.vae=https://c.test/d?sig=1&component.unet=own~1&component.x=",
  );
  const base = "a/b?component.unet=own%7E1&component.vae=https%3A%2F%2Fc.test%2Fd";
  expect(idOf(recipe)).toBe(`other:${base}&lora=1%3Ae%2Ff`);
  expect(partsOf(recipe)).toEqual(["a/b", "https://c.test/d", "own~1", "e/f"]);
  expect([baseOf(recipe), namesIn(base)]).toEqual([base, ["a/b", "own~1", "https://c.test/d"]]);
  expect(withComponent(recipe, "vae", "g/h")).toEqual({ unet: "own~1", vae: "g/h" });
  expect(withComponent(recipeOf("other:a/b?component.vae=c/d"), "vae")).toBeUndefined();
});

test("FLUX.2 klein's name alone asks for the shelf's files, and only its bare id for the whole repository", () => {
  for (const id of [usualId(KLEIN), asModelId(KLEIN), usualId(`https://huggingface.co/${KLEIN}/tree/main`)])
    expect(recipeOf(id).components).toEqual({
      transformer: expect.stringMatching(/klein-4b-Q4_K_M\.gguf$/),
      text_encoder: expect.stringMatching(/Qwen3-4B-Q4_K_M\.gguf$/),
    });
  const ids = [`${usualId(KLEIN)}&lora=1:a/b`, asModelId(`other:${KLEIN}`)];
  expect(ids.map((id) => hasUsualComponents(recipeOf(id)))).toEqual([true, false]);
});

test("FLUX.2 klein needs WebGPU, and memory by the size of its picture", () => {
  const { bytes, needs } = PUBLISHED[KLEIN];
  expect(fitOf(bytes, { kind: "wasm", software: true }, 8, needs)).toEqual({
    verdict: "no",
    text: expect.stringContaining("needs WebGPU"),
  });
  expect(fitOf(bytes, { kind: "webgpu", software: false }, 8, needs).text).toMatch(/3\.50 GB.*512 px.*1,024 px.*5 GB/);
});

describe("a model that takes references", () => {
  const side = { type: "integer", min: 16, max: 2048, default: 1024 };
  const model = { size: 1024, references: 10, options: { width: side, height: side } };

  test.each([
    [70, 101, 64, 96],
    [1280, 832, 1280, 832],
    [4000, 3000, 1168, 880],
    [8000, 100, 2048, 16],
    [5, 40, 16, 32],
  ])("edits a picture of %i×%i at %i×%i", (width, height, ...expected) => {
    const size = referenceSize(model, { width, height });
    expect([size.width, size.height]).toEqual(expected);
  });

  test("has shapes at smaller sizes too, as no other has", () => {
    const sizes = shapesOf(model, 0.5).map(([, size]) => size);
    expect(sizes[0]).toEqual({ width: 512, height: 512 });
    expect(sizes.map((size) => zoomIn(model, size))).toEqual([0.5, 0.5, 0.5, 0.5]);
    expect([zoomIn(model, {}), zoomIn({ options: model.options }, sizes[0])]).toEqual([1, 1]);
  });
});

test("files of one name and size go by different names, which old settings still find", async () => {
  const nameOf = (text) => nameOfFiles([Object.assign(new File([text], "lora.bin"), { webkitRelativePath: "" })]);
  const names = await Promise.all(["same", "same", "else"].map(nameOf));
  expect([new Set(names).size, shortName(names[0])]).toEqual([2, "lora.bin"]);
  expect([answers(`other:${names[0]}`, "other:lora.bin"), answers(`other:${names[0]}`, `other:${names[2]}`)]).toEqual([
    true,
    false,
  ]);
});

test.each([
  [5e6, true, 2, "yes"],
  [2.6e9, false, undefined, "unsure"],
  [2.6e9, false, 8, "yes"],
  [2.6e9, false, 4, "no"],
  [2.6e9, true, 8, "slow"],
])("%d bytes, on a software adapter: %s, with %s GB", (bytes, software, gigabytes, verdict) =>
  expect(fitOf(bytes, { software }, gigabytes).verdict).toBe(verdict),
);

test("a load goes on for whoever replaces its caller, and is cancelled once nobody waits", async () => {
  let report;
  const load = new SharedLoad(({ onProgress }) => {
    report = onProgress;
    return new Promise(() => {});
  });
  const heard = [];
  const callers = [new AbortController(), new AbortController()];
  const join = (i) =>
    load.join({ signal: callers[i].signal, onProgress: () => heard.push(i) }).catch(({ name }) => name);
  const first = join(0);
  callers[0].abort();
  const second = join(1);
  await new Promise((resolve) => setTimeout(resolve));
  report({ loaded: 1, total: 2 });
  expect([await first, heard, load.cancelled]).toEqual(["AbortError", [1], false]);
  callers[1].abort();
  await second;
  await expect.poll(() => load.cancelled).toBe(true);
});

test("speed is of the last seconds, and falls while nothing comes", () => {
  const meter = new Speedometer();
  meter.add(0, 0);
  expect(meter.at(500)).toBeUndefined();
  for (let second = 1; second <= 60; second++) meter.add(1000 * second, 1e9 + 2e6 * second);
  expect([meter.at(60_000), meter.at(69_000)]).toEqual([2e6, 1e6]);
  expect([0.2, 59, 150, 3599, 7300].map(duration)).toEqual(["1 s", "59 s", "3 min", "1 h 0 min", "2 h 2 min"]);
});

test.each([
  [512, 8, ["512×512", "448×640", "640×448", "704×384"]],
  [1024, 8, ["1024×1024", "832×1280", "1280×832", "1344×768"]],
  [32, 8, ["32×32", "24×40", "40×24"]],
])("the shapes of a model of %i px, in multiples of %i", (size, min, shapes) => {
  const side = { type: "integer", min, max: 2048, default: size };
  const found = shapesOf({ options: { width: side, height: side } });
  expect(found.map(([, { width, height }]) => `${width}×${height}`)).toEqual(shapes);
});

test("a thousand steps are replayed from a bounded number, with the first and the last", () => {
  const replay = new Replay();
  for (let step = 1; step <= 1000; step++) replay.add({ step, steps: 1000 });
  const steps = stepsOf([replay]);
  expect([steps.length, steps[0], steps.at(-1), replay.at(12).step]).toEqual([126, 1, 1000, 9]);
});
