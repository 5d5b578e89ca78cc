import fc from "fast-check";
import { expect, test } from "vitest";
import { settingsInPng, toPng } from "../../../src/ui/studio/files/png.ts";
import { pictureName } from "../../../src/ui/studio/files/save.ts";
import { comparisonIn, comparisonQuery, fromQuery, toQuery } from "../../../src/ui/studio/files/settings.ts";
import { thumbnailOf } from "../../../src/ui/studio/files/thumbnail.ts";
import { isTokenFile, readTokenFile, writeTokenFile } from "../../../src/ui/studio/files/tokens.ts";

const settings = {
  model: "maskgit",
  seed: 7,
  count: 2,
  condition: { style: "a&b=é" },
  options: { topP: 0.9, zigzag: true, schedule: "1-t^rho" },
};
const defaults = { model: "other", seed: 1, count: 1, condition: {}, options: {} };

test("settings survive a link and a PNG", async () => {
  const image = { width: 1, height: 1, data: Uint8ClampedArray.of(1, 2, 3, 255) };
  expect(fromQuery(await settingsInPng(toPng(image, toQuery(settings))), defaults)).toEqual(settings);
  expect(await settingsInPng(toPng(image))).toBeUndefined();
});

test("a version 1 link opens", () => {
  const query =
    "?v=1&model=maskgit&seed=7&count=2&condition.style=a%26b%3D%C3%A9&option.topP=0.9&option.zigzag=true&option.schedule=1-t%5Erho&utm_source=x";
  expect(fromQuery(query, defaults)).toEqual(settings);
  expect(() => fromQuery("v=2", defaults)).toThrow(/newer Smalti/);
  expect(() => fromQuery("seed=", defaults)).toThrow(/seed as ""/);
});

test.each([[undefined], [[]], [["lpd", "other:a/b?lora=1%3Ac%2Fd"]]])(
  "a comparison of %j survives a link",
  (methods) => {
    const comparison = { methods, variants: { addp: "pixels" }, showsOrder: true };
    const query = toQuery(settings) + comparisonQuery(comparison);
    expect([comparisonIn(query), fromQuery(query, defaults)]).toEqual([comparison, settings]);
  },
);

test("a file's name is short, and has only letters, digits and dashes", () => {
  expect(pictureName("Generated picture, ../Rød 狐: 1", "ab")).toBe("smalti-rød-狐-1-ab.png");
  expect(pictureName("word ".repeat(999), "ab")).toHaveLength(55);
});

test("a thumbnail averages whole squares, and the part squares at its edge", () => {
  const data = Uint8ClampedArray.from({ length: 4 * 257 * 2 }, (_, i) => ((i >> 2) % 257 === 256 ? 200 : 10 * (i % 8)));
  const { width, height, data: small } = thumbnailOf({ width: 257, height: 2, data });
  expect([width, height, ...small.slice(0, 4), small.at(-1)]).toEqual([129, 1, 20, 30, 40, 50, 200]);
});

const VERSION_1 = {
  format: "smalti-tokens",
  version: 1,
  tokenizer: "t",
  vocabulary: "v",
  width: 9,
  height: 8,
  columns: 2,
  rows: 1,
  bitsPerToken: 11,
  tokens: "/+AE",
};
const blob = (changes) => new Blob([JSON.stringify({ ...VERSION_1, ...changes })]);

test("a version 1 token file opens, also as Windows saves it", async () => {
  const code = {
    version: 1,
    vocabulary: "v",
    width: 9,
    height: 8,
    columns: 2,
    rows: 1,
    bits: 22,
    tokens: Uint32Array.of(2047, 1),
  };
  const marked = `\ufeff${JSON.stringify(VERSION_1)}`;
  for (const file of [blob(), new Blob([marked]), new Blob([Buffer.from(marked, "utf16le")])]) {
    expect(await isTokenFile(file)).toBe(true);
    expect(await readTokenFile(file)).toEqual({ tokenizer: "t", code });
  }
});

test("ids of any width and depth take just their bits, and survive packing with the name of their weights", () =>
  fc.assert(
    fc.asyncProperty(
      fc.integer({ min: 1, max: 20 }),
      fc.constantFrom(undefined, 1, 5),
      fc.array(fc.nat(), { minLength: 1 }),
      async (width, depth, numbers) => {
        const ids = numbers.flatMap((n) => Array.from({ length: depth ?? 1 }, (_, i) => (n + i) % 2 ** width));
        const sizes = { width: 8, height: 8, columns: numbers.length, rows: 1, depth, bits: ids.length * width };
        const code = { version: 1, vocabulary: "v", weights: "t:0a", ...sizes, tokens: Uint32Array.from(ids) };
        const file = writeTokenFile({ tokenizer: "t", code });
        expect(atob(JSON.parse(await file.text()).tokens)).toHaveLength(Math.ceil(code.bits / 8));
        expect((await readTokenFile(file)).code).toEqual(code);
      },
    ),
    { seed: 1 },
  ));

test("continuous tokens survive packing, bit for bit", () =>
  fc.assert(
    fc.asyncProperty(fc.float32Array({ minLength: 6, maxLength: 6, noNaN: true }), async (tokens) => {
      const sizes = { width: 8, height: 16, columns: 1, rows: 2, channels: 3, bits: 192 };
      const code = { version: 1, vocabulary: "v", ...sizes, tokens };
      expect((await readTokenFile(writeTokenFile({ tokenizer: "t", code }))).code).toEqual(code);
    }),
    { seed: 1 },
  ));

test("a continuous token is its floats, most significant byte first", async () => {
  const { code } = await readTokenFile(blob({ columns: 1, channels: 2, bitsPerToken: 64, tokens: "P4AAAMAgAAA=" }));
  expect(code.tokens).toEqual(Float32Array.of(1, -2.5));
});

test.each([
  [{ channels: 2 }, /bitsPerToken is wrong/],
  [{ depth: 2 }, /bitsPerToken is wrong/],
  [{ bitsPerToken: 32 }, /bitsPerToken is wrong/],
  [{ version: 2 }, /version 2/],
  [{ format: "other" }, /not a Smalti token file/],
  [{ rows: 1e9 }, /wrong number of tokens/],
  [{ tokens: "!" }, /tokens is wrong/],
])("a token file with %j is refused", (changes, message) =>
  expect(readTokenFile(blob(changes))).rejects.toThrow(message),
);
