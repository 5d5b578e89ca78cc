/** Against files that PyTorch wrote. `python -m training.published.pickles` writes them again. */
import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { contiguous } from "../../../../src/engine/weights/formats/strided.ts";
import { torch } from "../../../../src/engine/weights/formats/torch/torch.ts";
import expected from "../../../fixtures/pickles/expected.json?raw";
import { bytesOf, checkpoint, dict, fileOf, fixture, global, legacyCheckpoint, str, tensor, tuple } from "./files.ts";

const EXPECTED = JSON.parse(expected);
const contentsOf = (name) => EXPECTED[name.split(/[-.]/)[0]];
const READABLE = readdirSync("tests/fixtures/pickles").filter(contentsOf);
const refused = (message, code = "INVALID_MODEL") => ({ code, message: expect.stringMatching(message) });

describe("what torch.save wrote", () => {
  test.each(READABLE)("%s has PyTorch's tensors, bit for bit", async (name) => {
    const bytes = fixture(name);
    const result = await torch.read(fileOf(bytes));
    const describeTensor = (entry) => {
      const hex = Buffer.from(contiguous(bytes.subarray(entry.from, entry.to), entry)).toString("hex");
      return [entry.name, { dtype: entry.dtype, shape: entry.shape, hex }];
    };
    const found = [...result.stateDicts].map(([path, entries]) => [path, entries.map(describeTensor)]);
    const wanted = Object.entries(contentsOf(name)).map(([path, tensors]) => [path, Object.entries(tensors)]);
    expect(found).toEqual(wanted);
    expect(result.bytes).toBe(bytes.length);
    expect(torch.recognises(bytes.subarray(0, 64))).toBe(true);
  });

  test("only tensors that are not contiguous have strides, and views share their storage's bytes", async () => {
    const entries = (await torch.read(fileOf(fixture("views.pt")))).stateDicts.get("");
    expect(entries.filter((entry) => "strides" in entry).map(({ name, strides }) => [name, strides])).toEqual([
      ["columns", [6, 2]],
      ["transposed", [1, 6]],
      ["expanded", [0, 1]],
      ["channels last", [12, 1, 6, 3]],
    ]);
    const [grid, tied, rows] = entries;
    expect([tied.from, tied.to, rows.from, rows.to]).toEqual([grid.from, grid.to, grid.from + 24, grid.from + 72]);
  });

  test("a whole module is opaque", async () => {
    expect((await torch.read(fileOf(fixture("module.pt")))).stateDicts.size).toBe(0);
  });

  test.each([
    ["deflated.pt", /compressed.*zip -0/],
    ["torchscript.pt", /TorchScript.*state_dict/],
    ["negated.pt", /"imaginary" as the negative.*resolve_neg/],
  ])("%s is refused with a cure", async (name, message) => {
    await expect(torch.read(fileOf(fixture(name)))).rejects.toMatchObject(refused(message));
  });

  test("other formats are not taken for it", async () => {
    const safetensors = readFileSync("tests/fixtures/v1/amused/vqvae/diffusion_pytorch_model.safetensors");
    for (const start of [safetensors.subarray(0, 64), bytesOf(""), bytesOf("PK"), bytesOf('\x80\x02\0\0\0\0\0\0{"')]) {
      expect(torch.recognises(start)).toBe(false);
      await expect(torch.read(fileOf(start))).rejects.toMatchObject(refused(/not a file that torch.save wrote/));
    }
  });

  test.each(["views.pt", "views-legacy.pt"])("%s passes on the failure of any read, or of its size", async (name) => {
    const failure = new DOMException("Stopped.", "AbortError");
    const whole = fileOf(fixture(name));
    await torch.read(whole);
    for (let failing = 0; failing < whole.reads; failing++) {
      const file = fileOf(fixture(name));
      const read = (from, to) => (file.reads === failing ? Promise.reject(failure) : file.read(from, to));
      await expect(torch.read({ ...file, read })).rejects.toBe(failure);
    }
    await expect(torch.read({ ...whole, size: () => Promise.reject(failure) })).rejects.toBe(failure);
  });
});

describe("tensors", () => {
  const list = async (file) => (await torch.read(file)).stateDicts;

  test.each([
    [{ offset: 1 }, /reaches outside its storage/],
    [{ shape: [2, 3], strides: [4, 1] }, /reaches outside its storage/],
    [{ length: 7 }, /lacks a storage "0" of 28 bytes/],
    [{ key: "1" }, /lacks a storage "1"/],
    [{ type: "StrangeStorage" }, /no storage of a known kind/],
    [{ shape: [2, 3] }, /wrong shape, stride or offset/],
    [{ offset: 2 ** 64 - 2 ** 12 }, /wrong shape, stride or offset/],
    [{ shape: [2 ** 60] }, /wrong shape, stride or offset/],
    [{ shape: [2 ** 40, 2 ** 40, 0], strides: [0, 0, 0] }, /overflows/],
    [{ shape: [2 ** 26 + 1], strides: [0] }, /bytes in the expanded tensor/],
    [{ shape: Array(17).fill(1), strides: Array(17).fill(1) }, /more than 16 axes/],
  ])("%j is refused", async (settings, message) => {
    await expect(list(checkpoint(dict({ w: tensor(settings) })))).rejects.toMatchObject(refused(message));
  });

  test("a repeated key has its last value", async () => {
    const body = `}(${str("w")}${tensor()}${str("w")}${tensor({ shape: [2] })}${str("v")}${tensor()}${str("v")}Nu`;
    expect((await list(checkpoint(body))).get("")).toMatchObject([{ name: "w", shape: [2] }]);
  });

  test("two dictionaries cannot have one path", async () => {
    const weights = dict({ w: tensor() });
    const body = dict({ "a/b": weights, a: dict({ b: weights }) });
    await expect(list(checkpoint(body))).rejects.toMatchObject(refused(/two dictionaries at the path "a\/b"/));
  });

  test("Python 2's OrderedDict has its items as an argument, and its keys as str", async () => {
    const body = `${global("collections", "OrderedDict")}${tuple(`](](U\x01w${tensor()}ee`)}R`;
    expect((await list(legacyCheckpoint(body, [6]))).get("")).toMatchObject([{ name: "w", shape: [6] }]);
  });
});

describe("the legacy format", () => {
  test("thousands of storages over 4 GiB take a few reads", async () => {
    const lengths = Array.from({ length: 3000 }, (_, i) => 500_000 + i);
    const tensors = lengths.map((length, i) => [`w${i}`, tensor({ key: `${i}`, length })]);
    const file = legacyCheckpoint(dict(Object.fromEntries(tensors)), lengths);
    const { stateDicts } = await torch.read(file);
    expect(stateDicts.get("").map(({ from }) => from)).toEqual(file.starts);
    expect(file.reads).toBeLessThanOrEqual(6);
    expect(file.bytesRead).toBeLessThan(1e6);
  });

  test.each([
    ["has another length", [7, 6], /not as long as its pickle says/],
    ["is not listed", [6], /lacks a storage "1"/],
    ["is not described", [6, 6, 6], /unknown type or size/],
  ])("a storage that %s is refused", async (_, lengths, message) => {
    const file = legacyCheckpoint(dict({ a: tensor(), b: tensor({ key: "1" }) }), lengths);
    await expect(torch.read(file)).rejects.toMatchObject(refused(message));
  });
});
