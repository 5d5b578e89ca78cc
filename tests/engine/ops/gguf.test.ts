/** GGUF's types against the gguf package. `npm run test:tiles` has each of them in the products' tiles. */
import fc from "fast-check";
import { expect, test } from "vitest";
import { rawLayer } from "../../../src/engine/loading/loras/merge.ts";
import { linear } from "../../../src/engine/ops/matmul.ts";
import { expand, withLowRank } from "../../../src/engine/ops/packed.ts";
import { blockFormatOf, padded } from "../../../src/engine/weights/gguf-packing.ts";
import { toFloats } from "../../../src/engine/weights/packing.ts";
import { BLOCK_TYPES, blockParameters, randomBlocks, sampleOf } from "../../support/gguf.ts";
import { between, expectClose, floats, property, useDevice, withTraits } from "../../support/gpu.ts";
import { activations, convolve } from "../../support/reference.ts";

const gpu = useDevice({ profile: "hardware", baseline: true });

const productOf = (x, w, inputs) =>
  convolve(x, w, {
    batch: 1,
    height: x.length / inputs,
    width: 1,
    inputs,
    outputs: w.length / inputs,
    window: 1,
    stride: 1,
    padding: 0,
  });

/** A zero may have either sign. */
const unsigned = (values) => values.map((value) => value + 0);

test.each(BLOCK_TYPES)(
  "%s expands to the gguf package's very values, from at most 1.15 times its bytes",
  async (dtype) => {
    const { bytes, values } = sampleOf(dtype);
    const format = blockFormatOf(dtype);
    const blocks = padded(bytes, format);
    expect(blocks.byteLength).toBeLessThanOrEqual(1.15 * bytes.length);
    const actual = await floats(gpu(), () =>
      expand(gpu().upload(blocks, [blocks.length / 2]), format, [values.length]),
    );
    expect(unsigned(actual)).toEqual(unsigned(values));
  },
);

test.each(["F16", "BF16"])("%s is read as the gguf package reads it", (dtype) => {
  const { bytes, values } = sampleOf(dtype);
  expect(toFloats(bytes, dtype)).toEqual(values);
});

const shapes = fc.record({ rows: between(1, 8), inputs: fc.constantFrom(256, 768), outputs: between(1, 21) });

test("a GLU whose halves are of two types matches the reference, also when its weights are bound in parts", () =>
  property(
    fc.tuple(shapes, fc.boolean()),
    async ([{ rows, inputs, outputs }, inParts], random) => {
      const [a, b] = ["Q4_K", "Q6_K"].map((dtype) => randomBlocks(dtype, 4 * outputs + 128, inputs, random));
      const of = a.tensor.shape[0];
      const layer = blockParameters(gpu(), { a: a.tensor, b: b.tensor }).stacked(
        inputs,
        { name: "a", of },
        { name: "b", of },
      );
      const x = random(rows * inputs, inputs ** -0.5);
      const compute = () => linear(gpu().upload(x, [rows, inputs]), layer, { activation: "silu", glu: true });
      const actual = await withTraits(gpu(), inParts ? { limit: 0.9 * b.tensor.bytes.length } : {}, () =>
        floats(gpu(), compute),
      );
      const factors = productOf(x, b.values, inputs);
      expectClose(
        actual,
        productOf(x, a.values, inputs).map((sum, i) => activations.silu(sum) * factors[i]),
      );
    },
    { runs: 6 },
  ));

test("a layer with a low-rank change beside it takes a gate and a residual", () =>
  property(
    shapes,
    async ({ rows, inputs, outputs: quads }, random) => {
      const outputs = 4 * quads;
      const rank = 8;
      const { tensor, values } = randomBlocks("Q4_K", outputs, inputs, random);
      const x = random(rows * inputs, inputs ** -0.5);
      const down = random(rank * inputs);
      const up = random(outputs * rank);
      const gate = random(3 + outputs);
      const residual = random(rows * outputs);
      const packed = blockParameters(gpu(), { w: tensor }).linear("w", inputs, outputs);
      const actual = await floats(gpu(), () => {
        const upload = (own, ...shape) => gpu().upload(own, shape);
        const layer = withLowRank(packed, rawLayer(upload(down, rank, inputs)), rawLayer(upload(up, outputs, rank)));
        const ending = {
          gate: { of: upload(gate, 1, gate.length), offset: 3 },
          residual: upload(residual, rows, outputs),
        };
        return linear(upload(x, 1, rows, inputs), layer, ending);
      });
      const change = productOf(productOf(x, down, inputs), up, rank);
      const sums = productOf(x, values, inputs).map((sum, i) => sum + change[i]);
      expectClose(
        actual,
        sums.map((sum, i) => sum * (1 + gate[3 + (i % outputs)]) + residual[i]),
      );
    },
    { runs: 6 },
  ));
