import fc from "fast-check";
import { expect, test } from "vitest";
import { PIECE_BYTES, piecesOf } from "../../../src/engine/weights/checkpoint.ts";
import { covers, lengthOf, RowSink, rangesToFetch } from "../../../src/engine/weights/ranges.ts";

const MIB = 2 ** 20;
const SEEDED = { seed: 1, numRuns: 300 };

const files = fc.integer({ min: 1, max: 40 * MIB }).chain((size) => {
  const range = fc.tuple(fc.nat(size), fc.nat(6 * MIB)).map(([from, length]) => [from, Math.min(size, from + length)]);
  return fc.record({ size: fc.constant(size), wanted: fc.array(range, { maxLength: 12 }) });
});

test.each([
  ["nothing", [[5, 5]], []],
  ["all but a twenty-fifth", [[0, 96]], [[0, 100]]],
  ["all but a twentieth", [[0, 95]], [[0, 95]]],
  ["the same bytes many times", Array(50).fill([10, 20]), [[10, 20]]],
  [
    "both sides of a short gap",
    [
      [20.1, 30],
      [10, 20],
    ],
    [[10, 30]],
  ],
])("to read %s of 100 MiB", (_, wanted, fetched) => {
  const inBytes = (ranges) => ranges.map((range) => range.map((place) => Math.round(place * MIB)));
  expect(rangesToFetch(inBytes(wanted), 100 * MIB)).toEqual(inBytes(fetched));
});

test("the pieces hold each wanted byte once, in order, and none crosses the grid", () =>
  fc.assert(
    fc.property(files, ({ size, wanted }) => {
      const ranges = rangesToFetch(wanted, size);
      const pieces = piecesOf({ fingerprint: "f", bytes: size, ranges });
      expect(covers(ranges, wanted)).toBe(true);
      expect(lengthOf(pieces.map(({ from, to }) => [from, to]))).toBe(lengthOf(ranges));
      for (const [i, { key, from, to }] of pieces.entries()) {
        const index = Math.floor(from / PIECE_BYTES);
        const whole = from === index * PIECE_BYTES && to === Math.min(size, from + PIECE_BYTES);
        expect(from).toBeGreaterThanOrEqual(pieces[i - 1]?.to ?? 0);
        expect(to).toBeLessThanOrEqual((index + 1) * PIECE_BYTES);
        expect(key).toBe(whole ? `piece:f:${index}` : `piece:f:${index}:${from}-${to}`);
      }
    }),
    SEEDED,
  ));

test("a sink passes on its range in whole, aligned rows, however the file is cut", () => {
  const cases = fc.record({
    from: fc.nat(50),
    rowBytes: fc.integer({ min: 1, max: 40 }),
    rows: fc.nat(9),
    cuts: fc.uniqueArray(fc.integer({ min: 1, max: 499 }), { maxLength: 30 }),
  });
  const file = Uint8Array.from({ length: 500 }, (_, i) => i % 251);
  fc.assert(
    fc.property(cases, ({ from, rowBytes, rows, cuts }) => {
      const passed = [];
      const sink = new RowSink([from, from + rows * rowBytes], rowBytes, (bytes, first) => {
        expect([bytes.length % rowBytes, bytes.byteOffset % 4, first * rowBytes]).toEqual([0, 0, passed.length]);
        passed.push(...bytes);
      });
      const starts = [0, ...cuts.toSorted((a, b) => a - b)];
      for (const [i, start] of starts.entries())
        sink.take(file.subarray(start, starts[i + 1]), start, new Uint8Array(500));
      expect(passed).toEqual([...file.subarray(from, from + rows * rowBytes)]);
    }),
    SEEDED,
  );
});
