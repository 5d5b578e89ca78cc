import fc from "fast-check";
import { expect, test } from "vitest";
import { conv, linear } from "../../../src/engine/ops/matmul.ts";
import {
  between,
  expectClose,
  floats,
  onEveryProfile,
  packedWeight,
  parameters,
  property,
  randomValues,
  watch,
} from "../../support/gpu.ts";
import { activations, convolve, range } from "../../support/reference.ts";

const layers = {
  format: fc.constantFrom("f32", "f16", "int8"),
  activation: fc.constantFrom(...Object.keys(activations)),
  residual: fc.boolean(),
  inputs: fc.constantFrom(1, 3, 4, 7, 20, 33, 64),
  outputs: fc.constantFrom(1, 3, 8, 31, 48, 64, 65, 160),
};
const plain = { format: "f32", activation: "none", residual: false, inputs: 4, outputs: 4 };
/** Small layers get narrow tiles. These have the weights for each of the wide ones, and do not fill them. */
const wide = (inputs) => [47, 63, 157].map((outputs) => ({ ...plain, format: "f16", inputs, outputs }));

async function check(gpu, shape, random, windowed) {
  const { batch, height, width, inputs, outputs, window, activation } = shape;
  const weight = packedWeight(shape.format, windowed ? [outputs, inputs, window, window] : [outputs, inputs], random);
  const x = random(batch * height * width * inputs);
  const bias = random(outputs, shape.biasScale);
  // A power of two, so that the division is exact and no input lies on the other side of a rounding boundary.
  const step = shape.int8Inputs && { "w.input_step": { shape: [1], values: Float32Array.of(2 ** -8) } };
  const rounded = step ? x.map((value) => Math.max(-127, Math.min(127, Math.round(value * 256))) / 256) : x;
  const products = convolve(rounded, weight.values, shape);
  const residual = random(products.length, Number(shape.residual));
  const p = parameters(gpu, { ...weight.tensors, ...step, "w.bias": { shape: [outputs], values: bias } });
  const actual = await floats(gpu, () => {
    const input = gpu.upload(x, [batch, height, width, inputs]);
    const options = { ...shape, residual: shape.residual ? gpu.upload(residual, [residual.length]) : undefined };
    return windowed
      ? conv(input, p.conv("w", inputs, outputs, window), options)
      : linear(input, p.linear("w", inputs, outputs), options);
  });
  expectClose(
    actual,
    products.map((value, i) => activations[activation](value + bias[i % outputs]) + residual[i]),
  );
}

onEveryProfile((gpu) => {
  const checkLinear = ({ rows, ...shape }, random) =>
    check(gpu(), { ...shape, batch: 1, height: rows, width: 1, window: 1, stride: 1, padding: 0 }, random, false);

  test("linear matches the reference", () =>
    property(fc.record({ ...layers, rows: between(1, 70) }), checkLinear, {
      runs: 14,
      examples: [
        { ...plain, format: "int8", activation: "silu", residual: true, rows: 64, inputs: 192, outputs: 512 },
        ...wide(701).map((layer) => ({ ...layer, rows: 19 })),
      ],
    }));

  test("products of one row and of a few match the reference", () =>
    property(
      fc.record({
        rows: between(1, 8),
        inputs: fc.constantFrom(4, 20, 192, 260),
        outputs: fc.constantFrom(4, 36, 100),
      }),
      (shape, random) => checkLinear({ ...plain, format: "int8", ...shape }, random),
      { examples: [{ rows: 1, inputs: 7, outputs: 33 }] },
    ));

  test("a gate scales the product before the residual, per picture or per row", () =>
    property(
      fc.tuple(between(1, 3), between(9, 20), fc.boolean(), between(0, 3)),
      async ([batch, rows, perRow, offset], random) => {
        const x = random(batch * rows * 4);
        const gates = random(batch * (perRow ? rows : 1) * 7);
        const identity = parameters(gpu(), {}).matrix(
          Float32Array.from(range(16), (i) => Number(i % 5 === 0)),
          4,
          4,
        );
        const actual = await floats(gpu(), () => {
          const input = gpu().upload(x, [batch, rows, 4]);
          const of = gpu().upload(gates, [gates.length / 7, 7]);
          return linear(input, identity, { residual: input, gate: { of, offset } });
        });
        expectClose(
          actual,
          x.map((value, i) => value * (2 + gates[7 * Math.floor(i / 4 / (perRow ? 1 : rows)) + offset + (i % 4)])),
        );
      },
    ));

  test("a picture's product has the same bits in any batch", async () => {
    const random = randomValues(1);
    const x = random(12 * 192);
    const layer = parameters(gpu(), {}).matrix(random(16 * 192), 16, 192);
    const first = async (batch) =>
      (await floats(gpu(), () => linear(gpu().upload(x.slice(0, batch * 192), [batch, 1, 192]), layer))).slice(0, 16);
    expect([await first(5), await first(12)]).toEqual(Array(2).fill(await first(1)));
  });

  test("int4 weights match the reference, with float and with clipped int8 inputs", () => {
    const sizes = { rows: between(1, 70), inputs: fc.constantFrom(8, 24, 64), outputs: fc.constantFrom(3, 9, 15) };
    const check = (shape, random) => checkLinear({ ...plain, format: "int4", ...shape }, random);
    return property(fc.record({ ...sizes, int8Inputs: fc.boolean() }), check, { runs: 8 });
  });

  test("activations stay finite and right far from zero", async () => {
    const examples = ["silu", "gelu"].map((activation) => ({
      ...plain,
      activation,
      rows: 3,
      outputs: 16,
      biasScale: 3000,
    }));
    await property(fc.constant(null), checkLinear, { runs: 0, examples });
  });

  test("convolution matches the reference", () => {
    const geometry = { batch: between(1, 3), height: between(4, 11), width: between(4, 11) };
    const windows = { window: between(1, 4), stride: between(1, 4), padding: between(0, 2) };
    const pixel = { ...plain, batch: 2, height: 1, width: 1, window: 3, stride: 1, padding: 1 };
    return property(
      fc.record({ ...layers, ...geometry, ...windows }),
      (shape, random) => check(gpu(), shape, random, true),
      {
        runs: 14,
        examples: [pixel, ...wide(80).map((layer) => ({ ...pixel, ...layer, height: 3, width: 5 }))],
      },
    );
  });

  test("convolution to a few outputs, which goes tap by tap, matches the reference", () => {
    const sizes = { batch: between(1, 3), height: between(4, 11), width: between(4, 11), outputs: between(1, 4) };
    const windows = { window: between(3, 4), stride: between(1, 2), padding: between(0, 2) };
    const layer = { format: fc.constantFrom("f32", "int8"), inputs: fc.constantFrom(64, 67) };
    return property(
      fc.record({ ...sizes, ...windows, ...layer }),
      async (shape, random) => {
        const work = () => check(gpu(), { ...plain, ...shape }, random, true);
        expect((await watch(gpu(), { "sum-taps": "out" }, work))["sum-taps"]).toHaveLength(1);
      },
      { runs: 8 },
    );
  });

  test("a mismatched input is refused", async () => {
    const p = parameters(gpu(), {
      "w.weight": { shape: [1, 4], values: new Float32Array(4) },
      "w.bias": { shape: [1], values: new Float32Array(1) },
    });
    await expect(gpu().run(() => linear(gpu().empty([2, 5]), p.linear("w", 4, 1)))).rejects.toMatchObject({
      code: "INVALID_MODEL",
    });
  });
});
