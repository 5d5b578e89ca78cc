/** Workgroup memory as RDNA2 has it: 32 banks of 4 bytes, which serve 128 bytes' worth of neighbouring threads at once. */
import { expect, test } from "vitest";
import { workgroupLoop } from "../../src/wgsl/matmul-hardware.ts";
import { fitted, WORKGROUP_TILES } from "../../src/wgsl/matmul-tiles.ts";
import { range } from "../support/reference.ts";

const BANK_BYTES = 128;

/** Each access in the WGSL, as a function from a thread to the number of the quad that it touches. */
function accessesOf(code) {
  const asBigInts = (expression) => expression.replace(/\b(\d+)u?\b/g, "$1n");
  const places = [...code.matchAll(/let (?:down|right|x_row|x_quad|w_place|w_quad) = .*;/g)].map(([line]) => line);
  const lineOf = (name) => code.match(new RegExp(`${name}: array<array<Quad, (\\d+)>`))[1];
  return [...code.matchAll(/\b([xw]s)\[([^\]]+)\]\[([^\]]+)\]/g)].map(([, name, line, place]) => {
    const body = asBigInts(`${places.join("")} return (${line}) * ${lineOf(name)} + ${place};`);
    const at = new Function("thread", body);
    return (thread) => Number(at(BigInt(thread)));
  });
}

/** The most turns that any access takes. Threads that touch the same quad share one. */
function worstConflict(code, threads, quadBytes) {
  const served = BANK_BYTES / quadBytes;
  const turns = accessesOf(code).flatMap((at) =>
    range(threads / served).flatMap((set) => {
      const quads = [...new Set(range(served).map((i) => at(set * served + i)))];
      return range(served).map((bank) => quads.filter((quad) => quad % served === bank).length);
    }),
  );
  return Math.max(...turns);
}

const LOADS = [{ whole: false }, ...["f32", "f16", "int8"].map((format) => ({ format, whole: true }))];

const FITTED = [16, 32, 48, 80].map(fitted);

test.each([...WORKGROUP_TILES, ...FITTED])(
  "tiles of $rows × $columns have no bank conflicts, in loads of any width",
  (tile) => {
    for (const operands of LOADS) {
      expect(worstConflict(workgroupLoop(tile, operands, false), tile.threads, 16)).toBe(1);
      expect(worstConflict(workgroupLoop(tile, operands, true), tile.threads, 8)).toBe(1);
    }
  },
);

test("without its padding, a tile would have them", () => {
  const [tile] = WORKGROUP_TILES;
  const unpadded = workgroupLoop(tile, LOADS[0], false).replaceAll("Quad, 33>", "Quad, 32>");
  expect(worstConflict(unpadded, tile.threads, 16)).toBe(8);
});
