import { expect, test } from "vitest";
import { chooseStateDict } from "../../../../src/engine/weights/formats/state-dicts.ts";

const WEIGHT = { dtype: "BF16", shape: [2, 3] };
const STEP = { dtype: "F32", shape: [] };
const RNG_STATE = { dtype: "U8", shape: [5056] };

/** The path of the dictionary that is chosen, among ones of one tensor each. */
function choose(tensors, wanted?) {
  const stateDicts = new Map(Object.entries(tensors).map(([path, tensor]) => [path, [{ ...tensor, name: path }]]));
  return chooseStateDict(stateDicts, "model.pt", wanted)[0].name;
}

test.each([
  [{ "": WEIGHT }, ""],
  [{ "": RNG_STATE }, ""],
  [{ "": WEIGHT, model: WEIGHT }, "model"],
  [{ "": STEP, module: WEIGHT }, "module"],
  [{ model: WEIGHT, model_ema: WEIGHT }, "model_ema"],
  [{ ema: STEP, model: WEIGHT }, "model"],
  [{ "": WEIGHT, ema: STEP }, ""],
])("of %j, the weights are at '%s'", (tensors, path) => {
  expect(choose(tensors)).toBe(path);
});

test("the caller's order comes before the usual one", () => {
  expect(choose({ model_ema: WEIGHT, model: STEP }, ["absent", "model", "model_ema"])).toBe("model");
});

test("a stray tensor is not taken for weights that lie under an unusual key", () => {
  expect(() => choose({ "": RNG_STATE, generator: WEIGHT })).toThrow(/has tensors at the top level, "generator"\./);
});

test("the error names what was sought, and a few of the dictionaries that there are", () => {
  const many = Object.fromEntries(Array.from({ length: 100 }, (_, i) => [`net/${i}`, WEIGHT]));
  expect(() => choose(many, ["ema", ""])).toThrow(/at "ema" or the top level, .* "net\/7", 92 more\./);
  expect(() => choose({})).toThrow(/holds no dictionary of tensors.*state_dict\(\)/);
});
