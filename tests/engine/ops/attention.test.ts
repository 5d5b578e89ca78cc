import fc from "fast-check";
import { test } from "vitest";
import { attention } from "../../../src/engine/ops/attention.ts";
import { between, expectClose, floats, onEveryProfile, property } from "../../support/gpu.ts";
import { range, softmax, sum } from "../../support/reference.ts";

async function check(gpu, { batch, heads, headWidth, queries, offset, size = 2, spare = 0, ranked, ...shape }, random) {
  // With ranks, the last keys are the queries' own. Rows past `keys` hold what must never be read.
  const keys = shape.keys + (ranked ? queries - 1 : 0);
  const width = heads * headWidth;
  const capacity = keys + spare;
  const cached = keys - queries;
  const qStride = offset + width;
  const kvStride = offset + 2 * width;
  const q = random(batch * queries * qStride, size);
  const kv = random(batch * capacity * kvStride, 2).map((v, i) =>
    Math.floor(i / kvStride) % capacity < keys ? v : Number.NaN,
  );
  const ranks = Uint32Array.from(random(queries), (value) => 3 * (value + 1));
  const sees = (own, key, other = ranks[key - cached]) =>
    !ranked || key < cached || other === own || (other < own && other % 2 === 0);
  const expected = range(batch * queries * heads).flatMap((i) => {
    const row = Math.floor(i / heads);
    const column = offset + (i % heads) * headWidth;
    const keyAt = (key) => (Math.floor(row / queries) * capacity + key) * kvStride + column;
    const score = (key) =>
      sum(headWidth, (d) => q[row * qStride + column + d] * kv[keyAt(key) + d]) / Math.sqrt(headWidth);
    const weights = softmax(range(keys).map((key) => (sees(ranks[row % queries], key) ? score(key) : -Infinity)));
    return range(headWidth).map((d) => sum(keys, (key) => weights[key] * kv[keyAt(key) + width + d]));
  });
  const actual = await floats(gpu, () => {
    const of = gpu.upload(kv, [batch, capacity, kvStride]);
    return attention(
      { of: gpu.upload(q, [batch, queries, qStride]), offset },
      { of, offset },
      { of, offset: offset + width },
      heads,
      headWidth,
      { keys, ranks: ranked ? gpu.upload(ranks, [queries]) : undefined },
    );
  });
  // A score's rounding error grows with its size, and becomes a relative error in its weight.
  expectClose(actual, expected, 1e-5 * size);
}

onEveryProfile((gpu) => {
  const usual = { batch: 2, heads: 6, headWidth: 32, queries: 64, keys: 64, offset: 0 };
  const shapes = fc.record({
    batch: between(1, 3),
    heads: between(1, 3),
    headWidth: fc.constantFrom(1, 6, 8),
    queries: between(1, 70),
    keys: between(1, 70),
    offset: fc.constantFrom(0, 3, 4),
  });

  test("attention matches the reference", () =>
    property(shapes, (shape, random) => check(gpu(), shape, random), {
      examples: [
        usual,
        { ...usual, heads: 1, queries: 3, keys: 1025 },
        { ...usual, heads: 1, headWidth: 136, queries: 1, keys: 150 },
        ...[72, 136].map((headWidth) => ({ ...usual, heads: 2, headWidth, queries: 9, keys: 21 })),
      ],
    }));

  test("ranked queries against part of a cache match the reference", () => {
    const sizes = { batch: between(1, 3), heads: between(1, 3), queries: between(1, 40), keys: between(1, 70) };
    const ranked = (shape, random) => check(gpu(), { headWidth: 6, offset: 0, ranked: true, ...shape }, random);
    const examples = [1, 2, 3, 37].map((queries) => ({ batch: 3, heads: 3, queries, keys: 1, spare: 2 }));
    return property(fc.record({ ...sizes, spare: between(0, 9) }), ranked, { examples });
  });

  test("windowed attention adds the bias for each offset, and gives no weight at all past its radius", () => {
    const check = async ({ rows, columns, radius, heads = 2, d = 6 }, random) => {
      const T = rows * columns;
      const side = 2 * radius + 1;
      const width = heads * d;
      const x = random(T * 3 * width, 2);
      const offsets = random(heads * side * side, 2);
      const outlier = (T - 1) * 3 * width + 2 * width;
      x.fill(1e30, outlier, outlier + width); // The last row's values. The least weight on them would show.
      const expected = range(T * heads).flatMap((i) => {
        const query = Math.floor(i / heads);
        const head = i % heads;
        const at = (row, part, c) => x[(3 * row + part) * width + head * d + c];
        const score = (key) => {
          const down = Math.floor(key / columns) - Math.floor(query / columns);
          const right = (key % columns) - (query % columns);
          if (Math.max(Math.abs(down), Math.abs(right)) > radius) return -Infinity;
          const bias = offsets[(head * side + down + radius) * side + right + radius];
          return sum(d, (c) => at(query, 0, c) * at(key, 1, c)) / Math.sqrt(d) + bias;
        };
        const weights = softmax(range(T).map(score));
        return range(d).map((c) => sum(T, (key) => weights[key] * at(key, 2, c)));
      });
      const actual = await floats(gpu(), () => {
        const of = gpu().upload(x, [1, T, 3 * width]);
        const window = { offsets: gpu().upload(offsets, [heads, side, side]), columns };
        return attention(...range(3).map((part) => ({ of, offset: part * width })), heads, d, { window });
      });
      expectClose(actual, expected, 2e-5);
    };
    const examples = [
      { rows: 11, columns: 12, radius: 8 },
      { rows: 1, columns: 3, radius: 1 },
    ];
    const grids = fc.record({ rows: between(2, 12), columns: between(2, 12), radius: between(1, 4) });
    return property(grids, check, { runs: 6, examples });
  });

  test("scores in the hundreds do not overflow, and a hidden one does not drown the others", () => {
    const examples = [64, 1].map((queries) => ({ ...usual, batch: 1, queries, size: 200 }));
    examples.push({ ...examples[0], heads: 2, headWidth: 6, keys: 1, ranked: true });
    return property(fc.constant(null), (shape, random) => check(gpu(), shape, random), { runs: 0, examples });
  });
});
