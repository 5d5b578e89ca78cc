import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SmaltiError } from "../../../../src/contract/errors.ts";
import { extent } from "../../../../src/engine/weights/formats/strided.ts";
import { torch } from "../../../../src/engine/weights/formats/torch/torch.ts";
import { BOMBS } from "./bombs.ts";
import { checkpoint, dict, fileOf, fixture, global, int, storage, str, tensor, tuple } from "./files.ts";

const FILES = ["views.pt", "views-zipped-again.pt", "views-legacy.pt", "trainer-protocol-4.pt", "trainer-legacy.pt"];

/** Either a typed refusal, or entries that lie in the file and whose bytes fit their shapes. Says which. */
async function outcome(file) {
  const result = await torch.read(file).catch((error) => {
    if (error instanceof SmaltiError && ["INVALID_MODEL", "CORRUPT_WEIGHTS"].includes(error.code)) return undefined;
    throw error;
  });
  expect(file.reads).toBeLessThanOrEqual(8);
  if (!result) return "refused";
  const entries = [...result.stateDicts.values()].flat();
  const wrong = entries.filter(({ dtype, shape, strides, from, to }) => {
    const elements = strides ? extent(shape, strides) : shape.reduce((a, b) => a * b, 1);
    const bits = Number(dtype.match(/\d+/)?.[0] ?? 8);
    return !(Number.isInteger(from) && from >= 0 && to <= result.bytes && 8 * (to - from) === elements * bits);
  });
  expect(wrong).toEqual([]);
  return entries.length > 0 ? "listed" : "empty";
}

describe("budgets", () => {
  test.each(BOMBS)("stop %s", async (_, message, build) => {
    const file = build();
    const refusal = { code: "INVALID_MODEL", message: expect.stringMatching(message) };
    await expect(torch.read(file)).rejects.toMatchObject(refusal);
    expect(file.reads).toBeLessThanOrEqual(8);
    expect(file.bytesRead).toBeLessThan(34e6);
  });

  test("leave room for a trainer's 2,000 parameters, their average and Adam's state", async () => {
    const names = Array.from({ length: 2000 }, (_, i) => `blocks.${i}.weight`);
    const weights = dict(Object.fromEntries(names.map((name) => [name, tensor()])));
    const moments = dict({ step: tensor(), exp_avg: tensor(), exp_avg_sq: tensor() });
    const state = `}(${names.map((_, i) => int(i) + moments).join("")}u`;
    const { stateDicts } = await torch.read(
      checkpoint(dict({ model: weights, ema: weights, optimizer: dict({ state }) })),
    );
    expect([...stateDicts].map(([path, { length }]) => [path, length])).toEqual([
      ["model", 2000],
      ["ema", 2000],
    ]);
  });

  test("are not spent on what lists hold, or on a wrapper of itself", async () => {
    const cycle = "]q\x00h\x00a";
    const parameter = `${global("torch._utils", "_rebuild_parameter")}]q\x01Rq\x02h\x01h\x02a0`;
    const { stateDicts } = await torch.read(checkpoint(dict({ cycle, parameter, w: tensor() })));
    expect(stateDicts.get("").map(({ name }) => name)).toEqual(["w"]);
  });
});

describe("fuzzing", () => {
  test.each(FILES)("%s is said to be cut short wherever it is cut", async (name) => {
    const bytes = fixture(name);
    for (let length = bytes.length - 1; length >= 14; length -= 11) {
      await expect(torch.read(fileOf(bytes.subarray(0, length)))).rejects.toMatchObject({ code: "CORRUPT_WEIGHTS" });
    }
  });

  test.each(FILES)("%s with changed bytes is refused, or listed soundly", async (name) => {
    const original = fixture(name);
    const place = fc.noBias(fc.nat(original.length - 1));
    const change = fc.tuple(place, fc.nat(255), fc.constantFrom(1, 1, 1, 4, 8));
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(change, { minLength: 1, maxLength: 3 }), async (changes) => {
      const bytes = original.slice();
      for (const [at, value, length] of changes) bytes.fill(value, at, at + length);
      outcomes.add(await outcome(fileOf(bytes)));
    });
    await fc.assert(property, { seed: 2, numRuns: 400 });
    expect([...outcomes]).toEqual(expect.arrayContaining(["refused", "listed"]));
  });

  test("a stream of any opcodes is refused, or listed soundly", async () => {
    const callees = [
      global("collections", "OrderedDict"),
      global("torch._tensor", "_rebuild_from_type_v2"),
      ...["tensor_v2", "tensor_v3", "parameter"].map((name) => global("torch._utils", `_rebuild_${name}`)),
    ];
    const operand = fc.constantFrom(
      ..."N]})",
      "h\x00",
      int(0),
      int(3),
      str("a"),
      storage("0", 6),
      tensor(),
      ...callees,
    );
    const opcode = fc.constantFrom(..."(012RQabestu\x81\x85\x86\x87\x93\x94", "q\x00");
    const list = fc.array(fc.oneof(operand, fc.constant(tuple(int(2)))), { maxLength: 8 });
    const call = fc.tuple(fc.constantFrom(...callees), list).map(([callee, args]) => `${callee}${tuple(...args)}R`);
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(fc.oneof(operand, opcode, call)), async (stream) => {
      outcomes.add(await outcome(checkpoint(`}q\x00${str("w")}${stream.join("")}q\x01h\x00${str("w")}h\x01s`)));
    });
    await fc.assert(property, { seed: 3, numRuns: 1500 });
    expect([...outcomes].sort()).toEqual(["empty", "listed", "refused"]);
  });
});
