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
  withTraits,
} from "../../support/gpu.ts";
import { activations, convolve, range, rowsOf, sum } from "../../support/reference.ts";

/** Sizes that choose one variant: those that are no multiple of 4, those that are, and inputs that are one of 32. */
const ODD = fc.constantFrom(1, 3, 7, 31, 33, 65);
const ALIGNED = fc.constantFrom(4, 8, 20, 48);
const WHOLE = fc.constantFrom(32, 64, 160);

const kindOf = (kind, inputs, outputs) => fc.record({ inputs, outputs }).map((sizes) => ({ ...kind, ...sizes }));
const merged = (...records) => fc.tuple(...records).map((parts) => Object.assign({}, ...parts));

/** Each variant takes a second to compile, so these few share out the choices, and each meets many shapes. */
const layers = fc.oneof(
  kindOf({ format: "f32", activation: "gelu", residual: true }, ODD, ALIGNED),
  kindOf({ format: "f16", activation: "relu", residual: false }, ALIGNED, ODD),
  kindOf({ format: "int8", activation: "silu", residual: true }, WHOLE, ODD),
);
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

/** 3×3, in f32 and without a bias. */
function convLayer(gpu, outputs, inputs, random) {
  const { tensors, values } = packedWeight("f32", [outputs, inputs, 3, 3], random);
  return { layer: parameters(gpu, tensors).biased(false).conv("w", inputs, outputs, 3), values };
}

onEveryProfile((gpu) => {
  const checkLinear = ({ rows, ...shape }, random) =>
    check(gpu(), { ...shape, batch: 1, height: rows, width: 1, window: 1, stride: 1, padding: 0 }, random, false);

  test("linear matches the reference", () =>
    property(merged(layers, fc.record({ rows: between(1, 70) })), checkLinear, {
      runs: 30,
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
    const sizes = { rows: between(1, 70), inputs: fc.constantFrom(8, 24, 72), outputs: fc.constantFrom(3, 9, 15) };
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
      merged(layers, fc.record({ ...geometry, ...windows })),
      (shape, random) => check(gpu(), shape, random, true),
      {
        runs: 20,
        examples: [pixel, ...wide(80).map((layer) => ({ ...pixel, ...layer, height: 3, width: 5 }))],
      },
    );
  });

  test("convolution to a few outputs, which goes tap by tap, matches the reference", () => {
    const sizes = { batch: between(1, 3), height: between(4, 11), width: between(4, 11), outputs: between(1, 4) };
    const windows = { window: between(3, 4), stride: between(1, 2), padding: between(0, 2) };
    const layer = fc.constantFrom({ format: "f32", inputs: 67 }, { format: "int8", inputs: 64 });
    return property(
      merged(layer, fc.record({ ...sizes, ...windows })),
      async (shape, random) => {
        const work = () => check(gpu(), { ...plain, ...shape }, random, true);
        expect((await watch(gpu(), { "sum-taps": "out" }, work))["sum-taps"]).toHaveLength(1);
      },
      { runs: 8 },
    );
  });

  test("a GLU multiplies the first half's activations by the second half", () =>
    property(
      fc.record({ rows: fc.constantFrom(3, 9, 41), inputs: fc.constantFrom(4, 20), hidden: between(1, 70) }),
      async ({ rows, inputs, hidden }, random) => {
        const { tensors, values } = packedWeight("int8", [2 * hidden, inputs], random);
        const bias = random(2 * hidden);
        const x = random(rows * inputs);
        const p = parameters(gpu(), { ...tensors, "w.bias": { shape: [2 * hidden], values: bias } });
        const layer = p.linear("w", inputs, 2 * hidden);
        const actual = await floats(gpu(), () =>
          linear(gpu().upload(x, [rows, inputs]), layer, { activation: "silu", glu: true }),
        );
        const at = (row, o) => bias[o] + sum(inputs, (i) => x[row * inputs + i] * values[o * inputs + i]);
        const rowOf = (row) => range(hidden).map((o) => activations.silu(at(row, o)) * at(row, hidden + o));
        expectClose(actual, range(rows).flatMap(rowOf));
      },
    ));

  test("a convolution modulates, activates and enlarges as it reads, and its padding stays zero", () => {
    const sizes = { batch: between(1, 2), height: between(3, 7), width: between(3, 7), zoom: fc.constantFrom(1, 2, 4) };
    const layer = { inputs: fc.constantFrom(7, 36), outputs: fc.constantFrom(4, 12), stride: between(1, 2) };
    return property(fc.record({ ...sizes, ...layer }), async (shape, random) => {
      const { batch, height, width, zoom, inputs, outputs, stride } = shape;
      const { layer, values } = convLayer(gpu(), outputs, inputs, random);
      const x = random(batch * height * width * inputs);
      const table = random(2 * inputs);
      const read = rowsOf(x, inputs).map((pixel) =>
        pixel.map((value, c) => activations.silu(value * table[c] + table[inputs + c])),
      );
      const repeated = (items) => items.flatMap((item) => Array(zoom).fill(item));
      const enlarged = repeated(rowsOf(read, width).map(repeated)).flat(2);
      const actual = await floats(gpu(), () => {
        const options = { table: gpu().upload(table, [2 * inputs]), before: "silu", zoom, stride, padding: 1 };
        return conv(gpu().upload(x, [batch, height, width, inputs]), layer, options);
      });
      const geometry = { ...shape, height: zoom * height, width: zoom * width, window: 3, padding: 1 };
      expectClose(actual, convolve(enlarged, values, geometry));
    });
  });

  test("a part of a convolution reads only the lines that it needs, and leaves the others as they were", () => {
    const lines = { above: between(0, 3), count: between(1, 4), below: between(0, 3) };
    const sizes = { width: between(9, 12), stride: between(1, 2), inPlace: fc.boolean() };
    return property(fc.record({ ...lines, ...sizes }), async (shape, random) => {
      const { above, count, below, width, stride, inPlace } = shape;
      const [inputs, outputs] = [36, 4]; // Without a residual, this goes tap by tap.
      const height = stride * (above + count + below);
      const { layer, values } = convLayer(gpu(), outputs, inputs, random);
      const x = random(height * width * inputs);
      const whole = convolve(x, values, { batch: 1, height, width, inputs, outputs, window: 3, stride, padding: 1 });
      const before = random(whole.length);
      const top = Math.max(0, stride * above - 1);
      const end = Math.min(height, stride * (above + count - 1) + 2);
      const actual = await floats(gpu(), () => {
        const band = gpu().upload(x.slice(top * width * inputs, end * width * inputs), [1, end - top, width, inputs]);
        const into = gpu().upload(before, [1, height / stride, Math.ceil(width / stride), outputs]);
        const part = { into, first: above, count, top };
        return conv(band, layer, { stride, padding: 1, part, residual: inPlace ? into : undefined });
      });
      const lineOf = (i) => Math.floor(i / (Math.ceil(width / stride) * outputs)) - above;
      const written = (i) => lineOf(i) >= 0 && lineOf(i) < count;
      expectClose(
        actual,
        whole.map((value, i) => (written(i) ? value + Number(inPlace) * before[i] : before[i])),
      );
    });
  });

  test("operands past the binding limit give the bits that they give within it", () => {
    const sizes = { batch: between(2, 3), height: between(9, 13), width: between(7, 9), outputs: between(45, 50) };
    const kind = fc.constantFrom("gated", "glu", "convolution");
    return property(fc.record({ ...sizes, kind }), async ({ batch, height, width, outputs: half, kind }, random) => {
      const inputs = kind === "convolution" ? 16 : 100;
      const outputs = 2 * (half | 1);
      const layer =
        kind === "convolution"
          ? convLayer(gpu(), outputs, inputs, random).layer
          : parameters(gpu(), {}).matrix(random(outputs * inputs), outputs, inputs);
      const rows = batch * height * width;
      const [x, residual, gates] = [inputs, outputs, outputs + 1].map((length) => random(rows * length));
      const compute = () => {
        const input = gpu().upload(x, [batch, height, width, inputs]);
        if (kind === "convolution") return conv(input, layer, { zoom: 2, stride: 2, padding: 1 });
        if (kind === "glu") return linear(input, layer, { glu: true });
        const gate = { of: gpu().upload(gates, [rows, outputs + 1]), offset: 1 };
        return linear(input, layer, { gate, residual: gpu().upload(residual, [rows, outputs]) });
      };
      const whole = await floats(gpu(), compute);
      const { dispatches } = gpu().stats();
      const parts = await withTraits(gpu(), { limit: 30_000 }, () => floats(gpu(), compute));
      expect(parts).toEqual(whole);
      expect(gpu().stats().dispatches - dispatches).toBeGreaterThanOrEqual(4);
    });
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
