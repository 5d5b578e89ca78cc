import fc from "fast-check";
import { expect, test } from "vitest";
import { parseConditions } from "../../../src/ui/element/conditions.ts";

test.each([
  "style: dylan; hair: red;",
  "style=dylan,hair=red",
  "\r\n  style :\u00a0dylan\r\n  hair: red\r\n",
  "style: dylan; skin: ; hair: red; glasses:",
  ' {"style": "dylan", "hair": "red", "skin": ""}',
])("the element reads the conditions %j", (text) =>
  expect(parseConditions(text)).toEqual({ style: "dylan", hair: "red" }),
);

test.each(["dylan", "{style"])("the element refuses the conditions %s", (text) =>
  expect(() => parseConditions(text)).toThrow(/Write them as/),
);

const declared = [
  { name: "class", values: ["tench", "tench, Tinca tinca", "a; b", "E=mc²", "note: red, size: big", ";"] },
  { name: "ratio, w:h", values: ["16:9", "4:3"] },
];

test.each(declared[0].values)("the declared value %j is read whole, first or last", (value) => {
  const choice = { class: value, "ratio, w:h": "16:9" };
  expect(parseConditions(`class: ${value}; ratio, w:h: 16:9`, declared)).toEqual(choice);
  expect(parseConditions(`ratio, w:h = 16:9, class=${value}`, declared)).toEqual(choice);
});

test("a value that is not declared is left whole, for the model to quote", () =>
  expect(parseConditions("class: tinca, tench; size: 2", declared)).toEqual({ class: "tinca, tench", size: "2" }));

test("any punctuation survives, and is not refused before the model has loaded", () => {
  const value = fc.string({ unit: fc.constantFrom(...`ab ;,:="'{}\\/()`), minLength: 1 }).filter((own) => own.trim());
  const property = fc.property(value, value, (first, second) => {
    const conditions = [
      { name: "x", values: [first] },
      { name: "y", values: [second] },
    ];
    const text = `x: ${first}; y: ${second}`;
    expect(() => parseConditions(text)).not.toThrow();
    expect(parseConditions(text, conditions)).toEqual({ x: first, y: second });
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});
