/** Whatever is done to a file or a link, its reader gives a valid result or a typed error. */
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { sniff } from "../src/engine/images/sniff.ts";
import { headerEnd, parseHeader } from "../src/engine/weights/formats/safetensors.ts";
import { filesBehind } from "../src/engine/weights/hosts/host.ts";
import { parseManifest } from "../src/engine/weights/manifest.ts";
import { settingsInPng, toPng } from "../src/ui/studio/files/png.ts";
import { fromQuery, toQuery } from "../src/ui/studio/files/settings.ts";
import { readTokenFile, writeTokenFile } from "../src/ui/studio/files/tokens.ts";

const SETTINGS = {
  model: "maskgit",
  seed: 7,
  count: 4,
  condition: { style: "dylan" },
  options: { steps: 8, zigzag: true },
};
const bytesOf = async (blob) => new Uint8Array(await blob.arrayBuffer());
const weights = readFileSync("public/weights/fashion/tokenizer/model.safetensors");
const code = {
  vocabulary: "v",
  width: 24,
  height: 16,
  columns: 3,
  rows: 2,
  bits: 66,
  tokens: Uint32Array.of(1, 2, 3, 2047, 5, 6),
};
const png = await bytesOf(toPng({ width: 2, height: 2, data: new Uint8Array(16) }, toQuery(SETTINGS)));

/** Per reader: a sample, its error's code, and a function that reads bytes and says whether the result is valid. */
const READERS = {
  safetensors: [
    weights.subarray(0, headerEnd(weights, "")),
    "INVALID_MODEL",
    (bytes) => parseHeader(bytes, "f").every(({ from, to }) => 8 < from && from <= to),
  ],
  manifest: [
    readFileSync("public/weights/maskgit/manifest.json"),
    "INVALID_MODEL",
    (bytes) => parseManifest(bytes, "f").files.every(({ path }) => !/[/:\\]/.test(path)),
  ],
  "token file": [
    await bytesOf(writeTokenFile({ tokenizer: "grit-vq", code })),
    "INVALID_CODE",
    async (bytes) => {
      const { columns, rows, channels, depth, tokens } = (await readTokenFile(new Blob([bytes]))).code;
      return tokens.length === columns * rows * (channels ?? depth ?? 1);
    },
  ],
  "PNG settings": [
    png,
    "",
    async (bytes) => ((await settingsInPng(new Blob([bytes]))) ?? "").length < bytes.length || !bytes.length,
  ],
  "picture header": [png, "", async (bytes) => ((await sniff(new Blob([bytes]))).size ?? []).every(Number.isInteger)],
  link: [
    Buffer.from(toQuery(SETTINGS)),
    "INVALID_OPTION",
    (bytes) => {
      const settings = fromQuery(Buffer.from(bytes).toString(), SETTINGS);
      return Number.isFinite(settings.seed + settings.count) && typeof settings.model === "string";
    },
  ],
};

/** Replaces, inserts, drops and cuts off bytes. */
const mutations = (sample) =>
  fc
    .array(fc.tuple(fc.nat(sample.length), fc.constantFrom(0, 1, 1, 1, 5, Infinity), fc.uint8Array({ maxLength: 3 })), {
      minLength: 1,
      maxLength: 3,
    })
    .map((edits) =>
      edits.reduce(
        (bytes, [at, length, put]) => Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + length)]),
        sample,
      ),
    );

const ODD = [0, -1, 1.5, 2 ** 31, 2 ** 53, 1e308, "", "__proto__", "../x", null, true, [], {}, [[]], { length: 1e9 }];

/** Replaces one value of a JSON sample, at any depth. `wrap` makes the file. */
function revaluations(json, wrap) {
  const paths = (value) => [
    [],
    ...Object.entries(typeof value === "object" && value ? value : {}).flatMap(([key, own]) =>
      paths(own).map((path) => [key, ...path]),
    ),
  ];
  const put = (value, [key, ...rest], own) =>
    key === undefined ? own : Object.assign(structuredClone(value), { [key]: put(value[key], rest, own) });
  return fc
    .tuple(fc.constantFrom(...paths(json)), fc.oneof(fc.constantFrom(...ODD), fc.jsonValue()))
    .map(([path, own]) => wrap(Buffer.from(JSON.stringify(put(json, path, own)))));
}

describe.each(Object.entries(READERS))("%s", (name, [sample, code, isValid]) => {
  async function survives(bytes) {
    try {
      return await isValid(bytes);
    } catch (error) {
      if (error.code !== code) throw error;
      return true;
    }
  }
  const holds = (files) => fc.assert(fc.asyncProperty(files, survives), { seed: 2026, numRuns: 1500 });

  test("the sample itself is valid", async () => expect(await isValid(sample)).toBe(true));
  test("with bytes changed", () => holds(fc.oneof({ weight: 9, arbitrary: mutations(sample) }, fc.uint8Array())));

  const framed = name === "safetensors";
  const text = Buffer.from(sample.subarray(framed ? 8 : 0)).toString();
  const wrap = (json) =>
    framed ? Buffer.concat([Buffer.from(BigUint64Array.of(BigInt(json.length)).buffer), json]) : json;
  if (text.startsWith("{")) test("with a value changed", () => holds(revaluations(JSON.parse(text), wrap)));
});

test("any settings survive a link, and text stays text", () => {
  const text = fc.oneof(fc.string({ unit: "grapheme" }), fc.constantFrom("1984", "true", '"quoted"', " 7", "1e3"));
  const record = (values) => fc.dictionary(fc.string(), values, { noNullPrototype: true });
  const options = record(fc.oneof(text, fc.boolean(), fc.integer()));
  const settings = fc.record(
    { model: text, seed: fc.nat(), count: fc.nat(), condition: record(text), options },
    { noNullPrototype: true },
  );
  fc.assert(
    fc.property(settings, (own) => void expect(fromQuery(toQuery(own), SETTINGS)).toEqual(own)),
    { seed: 2026, numRuns: 500 },
  );
});

test("a token file of the largest size is read", async () => {
  const [columns, rows] = [2000, 2000];
  const file = {
    ...JSON.parse(Buffer.from(READERS["token file"][0]).toString()),
    columns,
    rows,
    tokens: Buffer.alloc((columns * rows * 11) / 8).toString("base64"),
  };
  expect((await readTokenFile(new Blob([JSON.stringify(file)]))).code.tokens).toHaveLength(columns * rows);
});

test.each([
  ["a/b", "a/b/resolve/main"],
  ["a/b/?library=diffusers#use", "a/b/resolve/main?library=diffusers"],
  ["a/b/tree/v2/vae", "a/b/resolve/v2/vae"],
  ["a/b/blob/main/model_index.json", "a/b/resolve/main/model_index.json"],
  ["a/b/resolve/main/", "a/b/resolve/main/"],
])("the Hub's page %s leads to its files", (page, files) =>
  expect(filesBehind(`https://huggingface.co/${page}`)).toBe(`https://huggingface.co/${files}`),
);
