import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { SmaltiError } from "../../../../src/contract/errors.ts";
import { gguf } from "../../../../src/engine/weights/formats/gguf/gguf.ts";
import { typeNamed } from "../../../../src/engine/weights/formats/gguf/types.ts";
import { ggufHeader, setting, text } from "../../../support/gguf-headers.ts";
import { bytesOf, fileOf, sparseFile, uint } from "./files.ts";

const TYPES = new Uint8Array(readFileSync("tests/fixtures/gguf/types.gguf"));
const tensorsIn = async (file) => (await gguf.read(file)).stateDicts.get("");
const HEADER_BYTES = (await tensorsIn(fileOf(TYPES)))[0].from;

const W = { name: "w", type: 0, shape: [2, 4], offset: 0 };
const fileWith = (header, size = header.length + 1000) => sparseFile([{ at: 0, bytes: bytesOf(header) }], size);

test("lists what the gguf package wrote, at its alignment, with the outermost axis first", async () => {
  const tensors = await tensorsIn(fileOf(TYPES));
  const named = (name) => tensors.find((own) => own.name === name);
  expect(tensors).toHaveLength(26);
  expect(tensors.filter(({ from }) => from % 64)).toEqual([]);
  expect(named("Q4_K")).toMatchObject({ dtype: "Q4_K", shape: [4, 512], rowBytes: 288 });
  expect(named("Q4_K").to - named("Q4_K").from).toBe(4 * 288);
  expect(named("BF16").rowBytes).toBeUndefined();
  expect(named("IQ4_XS").dtype).toBe("IQ4_XS");
});

test("passes over a vocabulary of 6 MB in a few reads, and over long lists of numbers without reading them", async () => {
  const words = setting("tokens", 9, uint(8, 4) + uint(300_000, 8) + text("twelve bytes").repeat(300_000));
  const file = fileWith(ggufHeader([W], [words]));
  expect(await tensorsIn(file)).toHaveLength(1);
  expect(file.reads).toBeLessThanOrEqual(7);

  const [before, after] = ggufHeader([W], [setting("scores", 9, `${uint(6, 4)}${uint(1e7, 8)}|`)]).split("|");
  const pieces = [
    { at: 0, bytes: bytesOf(before) },
    { at: before.length + 4e7, bytes: bytesOf(after) },
  ];
  const sparse = sparseFile(pieces, 5e7);
  expect(await tensorsIn(sparse)).toHaveLength(1);
  expect(sparse.bytesRead).toBeLessThan(5e6);
});

test("reads offsets past 4 GiB, and a file with no settings", async () => {
  const [{ from, to }] = await tensorsIn(fileWith(ggufHeader([{ ...W, offset: 2 ** 33 }]), 2 ** 34));
  expect([from - 2 ** 33, to - from]).toEqual([96, 32]);
});

test.each([
  ["version 1", /another version/, `GGUF${uint(1, 4)}${uint(0, 16)}`],
  ["a big-endian file", /big-endian/, `GGUF\0\0\0\x03${uint(0, 16)}`],
  ["2⁶⁰ tensors", /too many/, `GGUF${uint(3, 4)}${uint(2 ** 60, 8)}${uint(0, 8)}`],
  ["a name of a gigabyte", /name of more than/, ggufHeader([], [uint(2 ** 30, 8)])],
  ["a string of a terabyte", /more than 64 MiB/, ggufHeader([W], [setting("a", 8, uint(2 ** 40, 8))])],
  ["2⁶⁰ empty strings", /more than 64 MiB/, ggufHeader([W], [setting("a", 9, uint(8, 4) + uint(2 ** 60, 8))])],
  ["a list of lists", /type 9/, ggufHeader([W], [setting("a", 9, uint(9, 4) + uint(1, 8))])],
  ["an alignment of 0", /no power of two/, ggufHeader([W], [setting("general.alignment", 4, uint(0, 4))])],
  ["a thousand axes", /"w" wrongly/, ggufHeader([{ ...W, shape: Array(1000).fill(1) }])],
  ["2⁸⁰ values", /"w" wrongly/, ggufHeader([{ ...W, shape: [2 ** 40, 2 ** 40] }])],
  ["a row of half a block", /"w" wrongly/, ggufHeader([{ ...W, type: 12, shape: [2, 128] }])],
  ["one name twice", /"w" twice/, ggufHeader([W, { ...W, offset: 32 }])],
  ["tensors that overlap", /wrong number of bytes for "v"/, ggufHeader([W, { ...W, name: "v", offset: 16 }])],
])("refuses %s", async (_, message, header) => {
  const file = fileWith(header, 2 ** 41);
  await expect(gguf.read(file)).rejects.toMatchObject({
    code: "INVALID_MODEL",
    message: expect.stringMatching(message),
  });
  expect(file.bytesRead).toBeLessThan(72e6);
});

describe("fuzzing", () => {
  /** Either a typed refusal, or entries that lie in the file and whose bytes fit their shapes. Says which. */
  async function outcome(file) {
    const result = await gguf.read(file).catch((error) => {
      if (error instanceof SmaltiError && ["INVALID_MODEL", "CORRUPT_WEIGHTS"].includes(error.code)) return undefined;
      throw error;
    });
    expect(file.reads).toBeLessThanOrEqual(3);
    if (!result) return "refused";
    const wrong = result.stateDicts.get("").filter(({ dtype, shape, from, to }) => {
      const { values = 1, bytes = 0 } = typeNamed(dtype) ?? {};
      const fits = (to - from) * values === shape.reduce((a, b) => a * b, bytes);
      return !(fits && Number.isSafeInteger(from) && from >= 0 && to <= result.bytes);
    });
    expect(wrong).toEqual([]);
    return "listed";
  }

  test("a file is said to be cut short wherever it is cut", async () => {
    for (let length = TYPES.length - 1; length >= 4; length -= length > HEADER_BYTES + 997 ? 997 : 1)
      await expect(gguf.read(fileOf(TYPES.subarray(0, length)))).rejects.toMatchObject({ code: "CORRUPT_WEIGHTS" });
  });

  test("a header with changed bytes is refused, or listed soundly", async () => {
    const change = fc.tuple(
      fc.noBias(fc.integer({ min: 4, max: HEADER_BYTES })),
      fc.nat(255),
      fc.constantFrom(1, 1, 1, 4, 8),
    );
    const outcomes = new Set();
    const property = fc.asyncProperty(fc.array(change, { minLength: 1, maxLength: 3 }), async (changes) => {
      const bytes = TYPES.slice();
      for (const [at, value, length] of changes) bytes.fill(value, at, at + length);
      outcomes.add(await outcome(fileOf(bytes)));
    });
    await fc.assert(property, { seed: 2, numRuns: 2000 });
    expect([...outcomes].sort()).toEqual(["listed", "refused"]);
  });

  test("any settings and tensors are refused, or listed soundly", async () => {
    const size = fc.constantFrom(0, 1, 2, 32, 256, 2 ** 31, 2 ** 32, 2 ** 53, 2 ** 63);
    const value = fc.array(
      fc.oneof(
        size.map((own) => uint(own, 8)),
        fc.nat(13).map((own) => uint(own, 4)),
      ),
      { maxLength: 3 },
    );
    const settings = fc.tuple(fc.constantFrom("a", "general.alignment"), fc.nat(13), value);
    const name = fc.constantFrom("a", "b", "__proto__", "\xff");
    const tensor = fc.record({ name, type: fc.nat(45), shape: fc.array(size, { maxLength: 6 }), offset: size });
    const outcomes = new Set();
    const lists = [fc.array(tensor, { maxLength: 2 }), fc.array(settings, { maxLength: 2 })];
    const property = fc.asyncProperty(...lists, async (tensors, own) => {
      const written = own.map(([key, type, parts]) => setting(key, type, parts.join("")));
      outcomes.add(await outcome(fileWith(ggufHeader(tensors, written), 1e5)));
    });
    await fc.assert(property, { seed: 3, numRuns: 2000 });
    expect([...outcomes].sort()).toEqual(["listed", "refused"]);
  });
});
