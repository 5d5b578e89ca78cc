import fc from "fast-check";
import { expect, test } from "vitest";
import { contiguous } from "../../../../src/engine/weights/formats/strided.ts";

/** The place of each element, row by row. */
const places = (shape, strides) =>
  shape.reduce(
    (outer, size, axis) => outer.flatMap((place) => Array.from({ length: size }, (_, i) => place + i * strides[axis])),
    [0],
  );

function expectRowMajor(shape, strides, width, misalignment) {
  const wanted = places(shape, strides);
  const length = (Math.max(-1, ...wanted) + 1) * width;
  const buffer = Uint8Array.from({ length: length + misalignment }, (_, i) => Math.imul(i, 0x9e3779b1) >>> 24);
  const bytes = buffer.subarray(misalignment);
  const result = contiguous(bytes, { name: "w", dtype: "", shape, strides, from: 100, to: 100 + length });
  const reference = Buffer.concat(wanted.map((place) => bytes.subarray(place * width, (place + 1) * width)));
  expect(Buffer.from(result).toString("hex")).toBe(reference.toString("hex"));
}

test("any strides give what indexing gives", () => {
  const axes = fc.array(fc.tuple(fc.nat(4), fc.nat(12)), { maxLength: 5 });
  const property = fc.property(axes, fc.constantFrom(1, 2, 4, 8, 16), fc.nat(4), (pairs, width, misalignment) => {
    const shape = pairs.map(([size]) => size);
    const strides = pairs.map(([, stride]) => stride);
    expectRowMajor(shape, strides, width, misalignment);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test.each([2, 4])("transposes of %i-byte elements cross the edges of tiles", (width) => {
  expectRowMajor([70, 33], [1, 70], width, 4);
  expectRowMajor([3, 65, 3, 3], [585, 1, 195, 65], width, 0);
});
