import fc from "fast-check";
import { test } from "vitest";
import { attention } from "../../src/engine/ops/attention.ts";
import { between, expectClose, floats, onEveryProfile, property } from "../support/gpu.ts";
import { range, softmax, sum } from "../support/reference.ts";

async function check(gpu, { batch, heads, headWidth, queries, keys, offset, size = 2 }, random) {
  const width = heads * headWidth;
  const [qStride, kvStride] = [offset + width, offset + 2 * width];
  const [q, kv] = [random(batch * queries * qStride, size), random(batch * keys * kvStride, 2)];
  const expected = range(batch * queries * heads).flatMap((i) => {
    const [row, column] = [Math.floor(i / heads), offset + (i % heads) * headWidth];
    const keyAt = (key) => (Math.floor(row / queries) * keys + key) * kvStride + column;
    const score = (key) =>
      sum(headWidth, (d) => q[row * qStride + column + d] * kv[keyAt(key) + d]) / Math.sqrt(headWidth);
    const weights = softmax(range(keys).map(score));
    return range(headWidth).map((d) => sum(keys, (key) => weights[key] * kv[keyAt(key) + width + d]));
  });
  const actual = await floats(gpu, () => {
    const of = gpu.upload(kv, [batch, keys, kvStride]);
    return attention(
      { of: gpu.upload(q, [batch, queries, qStride]), offset },
      { of, offset },
      { of, offset: offset + width },
      heads,
      headWidth,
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
        ...[72, 136].map((headWidth) => ({ ...usual, heads: 2, headWidth, queries: 9, keys: 21 })),
      ],
    }));

  test("scores in the hundreds do not overflow", () =>
    property(fc.constant({ ...usual, batch: 1, size: 200 }), (shape, random) => check(gpu(), shape, random), {
      runs: 1,
    }));
});
