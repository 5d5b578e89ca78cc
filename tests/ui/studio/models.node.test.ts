import fc from "fast-check";
import { expect, test } from "vitest";
import { fitOf } from "../../../src/ui/studio/models/fit.ts";
import {
  answers,
  asModelId,
  idOf,
  nameOfFiles,
  recipeOf,
  sameModel,
  shortName,
} from "../../../src/ui/studio/models/recipe.ts";
import { SharedLoad } from "../../../src/ui/studio/models/shared-load.ts";
import { duration, Speedometer } from "../../../src/ui/studio/models/speed.ts";
import { shapesOf } from "../../../src/ui/studio/views/generate/shapes.ts";
import { Replay, stepsOf } from "../../../src/ui/studio/widgets/replay.ts";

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
