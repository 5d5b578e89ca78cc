import fc from "fast-check";
import { expect, test } from "vitest";
import { add, depthToSpace, embedSum, fromPixels, toPixels } from "../../../src/engine/ops/elementwise.ts";
import {
  between,
  expectClose,
  floats,
  integers,
  onEveryProfile,
  packedWeight,
  parameters,
  property,
} from "../../support/gpu.ts";
import { range, sum } from "../../support/reference.ts";

const size = (shape) => shape.reduce((a, b) => a * b, 1);
const coordinates = (i, shape) => shape.map((length, axis) => Math.floor(i / size(shape.slice(axis + 1))) % length);
const indexOf = (at, shape) => shape.reduce((i, length, axis) => i * length + (at[axis] % length), 0);

onEveryProfile((gpu) => {
  test("add broadcasts", () =>
    property(fc.array(fc.tuple(between(1, 7), between(0, 2)), { minLength: 1, maxLength: 4 }), async (axes, random) => {
      const [shape, left, right] = [-1, 1, 2].map((side) =>
        axes.map(([length, collapsed]) => (collapsed === side ? 1 : length)),
      );
      const a = random(size(left));
      const b = random(size(right));
      const expected = range(size(shape)).map(
        (i) => a[indexOf(coordinates(i, shape), left)] + b[indexOf(coordinates(i, shape), right)],
      );
      expectClose(await floats(gpu(), () => add(gpu().upload(a, left), gpu().upload(b, right))), expected);
    }));

  test("embedding sums rows of a packed table, and nothing for an id past its end", () =>
    property(
      fc.record({
        format: fc.constantFrom("f32", "f16", "int8"),
        rows: between(1, 50),
        width: between(1, 70),
        bag: between(1, 6),
        count: between(1, 9),
      }),
      async ({ format, rows, width, bag, count }, random) => {
        const { tensors, values } = packedWeight(format, [rows, width], random);
        const ids = Uint32Array.from(random(count * bag), (value) => ((value + 1) / 2) * (rows + 1));
        const expected = range(count).flatMap((row) =>
          range(width).map((i) => sum(bag, (j) => values[ids[row * bag + j] * width + i] ?? 0)),
        );
        const table = parameters(gpu(), tensors).embedding("w", rows, width);
        expectClose(await floats(gpu(), () => embedSum(gpu().upload(ids, [count, bag]), table)), expected);
      },
    ));

  test("depth to space puts each channel group in its place", () =>
    property(
      fc.tuple(between(1, 3), between(1, 6), between(1, 6), between(1, 4), between(1, 5)),
      async ([batch, height, width, f, channels], random) => {
        const x = random(batch * height * width * f * f * channels);
        const expected = range(x.length).map((i) => {
          const [b, y, dy, column, dx, c] = coordinates(i, [batch, height, f, width, f, channels]);
          return x[indexOf([b, y, column, dy, dx, c], [batch, height, width, f, f, channels])];
        });
        expectClose(
          await floats(gpu(), () => depthToSpace(gpu().upload(x, [batch, height, width, f * f * channels]), f)),
          expected,
          0,
        );
      },
    ));

  test("every byte survives the trip through floats", async () => {
    const pixels = Uint32Array.from(range(256), (v) => 0xff000000 | (((v * 7) % 256) << 16) | ((255 - v) << 8) | v);
    expectClose((await floats(gpu(), () => fromPixels(gpu().upload(pixels, [256])))).slice(0, 3), [-1, 1, -1]);
    expect(await integers(gpu(), () => toPixels(fromPixels(gpu().upload(pixels, [256]))))).toEqual(pixels);
  });

  test("pixels clamp", async () => {
    expect([...(await integers(gpu(), () => toPixels(gpu().upload(Float32Array.of(9, -9, 1), [1, 3]))))]).toEqual([
      0xffff00ff,
    ]);
  });
});
