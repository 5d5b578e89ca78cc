/** What a network's requests leave to be fetched, on a device that only counts. */
import { expect, test } from "vitest";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { parametersOf } from "../../../src/engine/loading/parameters.ts";
import { Weights } from "../../../src/engine/loading/weights.ts";

function open(shapes, { dtype = "F32", deferred } = {}) {
  const device = new CountingDevice();
  const tensors = new Map(Object.entries(shapes).map(([name, shape]) => [name, { name, dtype, shape }]));
  const weights = new Weights(device, { tensors, location: "config.json" }, deferred);
  return { device, weights, p: parametersOf(weights) };
}

const namesOf = (tensors) => [...tensors].map(({ name }) => name);

test("a layer asks for its own rows alone, and values are wanted ahead", () => {
  const { weights, p } = open({ "a.weight": [10, 4], "a.bias": [10], mean: [3] });
  p.stacked(4, { name: "a", of: 10, from: 6, count: 2 });
  expect([...p.values("mean", 3)]).toEqual([0, 0, 0]);
  const fills = weights.fills.map(({ source, from, count }) => [source.name, from, count]);
  expect(fills).toEqual([
    ["a.weight", 6, 2],
    ["a.bias", 6, 2],
  ]);
  expect(namesOf(weights.read)).toEqual(["mean"]);
});

test("skipping takes a name and all under it, but not one that only begins alike", () => {
  const { weights, p } = open({ "m.layers.1.weight": [1], "m.layers.10.weight": [1], "m.ids": [1], ids: [1] });
  p.at("m").skip("layers.1", "ids", "absent");
  expect(namesOf(weights.known)).toEqual(["m.layers.1.weight", "m.ids"]);
  expect(weights.fills).toEqual([]);
});

test.each(["F8_E4M3", "F64", "I64"])("a tensor of %s is refused by name when it is asked for", (dtype) => {
  const { p } = open({ "a.weight": [2, 4] }, { dtype });
  const refusal = { code: "INVALID_MODEL", message: expect.stringContaining(`"a.weight" as ${dtype}`) };
  expect(() => p.biased(false).linear("a", 4, 2)).toThrow(expect.objectContaining(refusal));
});

test("deferred weights take memory only between restoring and releasing, however often either is done", () => {
  const { device, weights, p } = open({ table: [8, 4] }, { deferred: true });
  const restore = () => weights.restore();
  const release = () => device.release(weights.constants);
  p.tensor("table", 8, 4);
  const bytesAfter = (step) => {
    step();
    return device.stats().allocatedBytes;
  };
  expect([() => {}, restore, restore, release, release, restore].map(bytesAfter)).toEqual([0, 128, 128, 0, 0, 128]);
});
