import { expect, test } from "vitest";
import { offeredValues } from "../../../src/contract/conditions.ts";
import { levelsOf } from "../../../src/engine/generators/dpc.ts";
import { checkCondition, completeCondition, encodeCondition } from "../../../src/engine/sampling/conditions.ts";
import { maskCounts } from "../../../src/engine/sampling/schedulers/masking.ts";
import { timestepsOf } from "../../../src/engine/sampling/schedulers/scheduler.ts";

test("trailing timesteps that fall on a half are rounded as NumPy has them", () => {
  const timesteps = timestepsOf({ num_train_timesteps: 1000, timestep_spacing: "trailing" }, 48);
  expect([3, 9, 15, 27, 39].map((i) => timesteps[i])).toEqual([936, 811, 686, 436, 186]);
});

test("the cosine schedule", () => {
  expect(maskCounts(64, 12)).toEqual([63, 61, 59, 55, 50, 45, 38, 32, 24, 16, 8, 0]);
  expect(maskCounts(0, 12)).toEqual([]);
});

test("the power schedules lean opposite ways", () => {
  expect(maskCounts(64, 8, "(1-t)^rho", 0.6)).toEqual([59, 53, 48, 42, 35, 27, 18, 0]);
  expect(maskCounts(64, 8, "1-t^rho", 0.6)).toEqual([45, 36, 28, 21, 15, 10, 4, 0]);
});

test.each([["cosine"], ["linear"], ["(1-t)^rho", 0.05], ["(1-t)^rho", 20], ["1-t^rho", 0.05], ["1-t^rho", 20]])(
  "under %s %s, every step decides a token, and only the last leaves none",
  (...schedule) => {
    for (let tokens = 1; tokens <= 70; tokens++) {
      for (let steps = 1; steps <= 80; steps++) {
        const counts = [tokens, ...maskCounts(tokens, steps, ...schedule)];
        expect(counts.indexOf(0)).toBe(Math.min(tokens, steps));
        expect(counts.slice(1).every((count, i) => count >= 0 && count < counts[i])).toBe(true);
      }
    }
  },
);

test("DPC's schedules take the paper's numbers of evaluations", () => {
  const evaluations = (schedule) =>
    [1, 2, 3, 4, 5, 6, 7].map((rounds) => 2 * levelsOf({ schedule, steps: 18, rounds }).length);
  expect(evaluations("light")).toEqual([26, 30, 38, 50, 66, 86, 108]);
  expect(evaluations("full")).toEqual([36, 72, 108, 144, 180, 216, 252]);
});

const conditions = [
  { name: "style", values: ["a", "b", "c"] },
  { name: "hat", values: ["none", "cap"], limits: { attribute: "style", values: { b: ["none"], c: [] } } },
];

test("attributes become rows, with one for open before each attribute's values", () => {
  expect(encodeCondition(conditions, {})).toEqual([0, 4]);
  expect(encodeCondition(conditions, checkCondition(conditions, { style: null, hat: "cap" }))).toEqual([0, 6]);
});

test("open attributes are drawn by their shares, within the limits", () => {
  const weighted = [{ ...conditions[0], shares: [0.7, 0.2, 0.1] }, conditions[1]];
  const drawn = (given) =>
    Array.from({ length: 2000 }, (_, image) => Object.values(completeCondition(weighted, given, 5, image)).join());
  const share = (text) => drawn({}).filter((choice) => choice === text).length / 2000;
  expect(new Set(drawn({}))).toEqual(new Set(["a,none", "a,cap", "b,none", "c"]));
  for (const [text, expected] of Object.entries({ "a,cap": 0.35, "b,none": 0.2, c: 0.1 }))
    expect(Math.abs(share(text) - expected)).toBeLessThan(0.035);
  expect(new Set(drawn({ hat: "cap" }))).toEqual(new Set(["cap,a"]));
});

test("limits work in both directions", () => {
  expect(["a", "b", "c"].map((style) => offeredValues(conditions, "hat", { style }))).toEqual([
    ["none", "cap"],
    ["none"],
    [],
  ]);
  expect(offeredValues(conditions, "style", { hat: "none" })).toEqual(["a", "b"]);
});

test.each([
  [{ shoes: "red" }, /no attribute "shoes".*style, hat/],
  [{ style: "z" }, /cannot be "z".*a, b, c/],
  [{ style: "b", hat: "cap" }, /"b" has no hat "cap".*use: none/],
  ["dylan", /must be an object/],
])("the condition %j is refused", (wanted, message) =>
  expect(() => checkCondition(conditions, wanted)).toThrow(message),
);
