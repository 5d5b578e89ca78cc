import build from "kernels:simd";
import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FAMILIES } from "../../../src/engine/cpu/families.ts";
import { queryBlockOf, tilingOf } from "../../../src/engine/cpu/tiles.ts";
import { exportedName } from "../../../src/engine/cpu/twins.ts";
import { COLUMN_STEP, MAX_TILE, ROW_STEP } from "../../../src/wasm/protocol.ts";

/** Only the hardware profile dispatches these. */
const FUSED_HEADS = "fused-heads.ts";

/** Only GGUF's quantized layers need these, and the CPU refuses those. */
const GGUF = ["gguf-blocks.ts", "ending.ts"];

const families = readdirSync("src/wgsl")
  .filter((file) => file !== FUSED_HEADS && !GGUF.includes(file))
  .flatMap((file) => [...readFileSync(`src/wgsl/${file}`, "utf8").matchAll(/= family\(\s*"([\w-]+)"/g)])
  .map(([, name]) => name);

test("each family of WGSL has a twin, and nothing else has", () => {
  expect(Object.keys(build.layouts).sort()).toEqual(families.map(exportedName).sort());
  expect(families).toEqual(expect.arrayContaining(Object.keys(FAMILIES)));
});

const tiled = (rows, columns, depth, threads) =>
  tilingOf({ first_row: 0, end_row: rows, first_column: 0, end_column: columns, w_stride: depth / 4 }, threads);

test("tiles cover a product, fit the scratch memory, and are short enough to stop between", () => {
  const size = (max) => fc.integer({ min: 1, max });
  const check = (rows, columns, quads, threads) => {
    const { tileRows, tileColumns, tiles } = tiled(rows, columns, 4 * quads, threads);
    expect([tileRows % ROW_STEP, tileColumns % COLUMN_STEP]).toEqual([0, 0]);
    expect(Math.max(tileRows, tileColumns)).toBeLessThanOrEqual(MAX_TILE);
    expect(tiles).toBe(Math.ceil(rows / tileRows) * Math.ceil(columns / tileColumns));
    expect(tileRows * tileColumns * 4 * quads).toBeLessThanOrEqual(2 ** 28);
  };
  fc.assert(fc.property(size(5000), size(20_000), size(6000), size(8), check), { seed: 2026, numRuns: 500 });
});

test("attention takes fewer queries at a time where all their keys would take long", () =>
  expect([
    queryBlockOf(4096, 64),
    queryBlockOf(4096, 512),
    queryBlockOf(128 ** 2, 512),
    queryBlockOf(2 ** 20, 512),
  ]).toEqual([64, 64, 16, 4]));

test.each([1, 2, 4, 8])("a small model's product has a tile for each of %i threads", (threads) =>
  expect(tiled(128, 192, 192, threads).tiles).toBe(threads),
);
