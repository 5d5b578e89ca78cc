/** The kernels that published networks need beside the shared ones. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { linesOf } from "../../../src/engine/ops/bands.ts";
import { activate, embed } from "../../../src/engine/ops/elementwise.ts";
import { uploadIds } from "../../../src/engine/ops/indexing.ts";
import { applyTable, depthwise, groupNormTable, responseNorm } from "../../../src/engine/ops/maps.ts";
import { linear } from "../../../src/engine/ops/matmul.ts";
import { pack } from "../../../src/engine/weights/quantize.ts";
import { INT4_BLOCKS } from "../../../src/wgsl/int4-blocks.ts";
import { bandsOf } from "../../support/bands.ts";
import {
  between,
  expectClose,
  floats,
  onEveryProfile,
  parameters,
  property,
  randomValues,
  useDevice,
} from "../../support/gpu.ts";
import { activations, convolve, mean, normalCdf, range, rowsOf, sum, variance } from "../../support/reference.ts";

const sizes = { H: between(1, 7), W: between(1, 6), C: between(1, 5) };

onEveryProfile((gpu) => {
  test("a group norm spans all the bands, even around a large mean", () =>
    property(
      fc.record({ ...sizes, W: between(1, 24), groups: between(1, 3), rows: between(1, 4) }),
      async ({ H, W, C: own, groups, rows }, random) => {
        const C = (own + 1) * groups;
        const x = random(H * W * C, 3).map((value) => value + 20);
        const gain = random(C);
        const bias = random(C);
        const members = range(groups).map((g) => x.filter((_, i) => Math.floor((i % C) / (own + 1)) === g));
        const means = members.map(mean);
        const variances = members.map(variance);
        const expected = Array.from(x, (value, i) => {
          const group = Math.floor((i % C) / (own + 1));
          return ((value - means[group]) / Math.sqrt(variances[group] + 0.1)) * gain[i % C] + bias[i % C];
        });
        const actual = await floats(gpu(), () => {
          const bands = bandsOf(gpu(), x, { H, W, C }, rows);
          const norm = { gain: gpu().upload(gain, [C]), bias: gpu().upload(bias, [C]), epsilon: 0.1, groups };
          return applyTable(linesOf(bands), groupNormTable(bands, norm));
        });
        expectClose(actual, expected, 1e-4); // The mean is up to 60 deviations, and f32 rounds it.
      },
    ));

  test.each([
    ["a mean of 10,000 deviations", (value) => value + 6000],
    ["a first pixel that is far out", (value, i) => (i < 8 ? 3000 : value)],
    ["deviations of 100,000", (value) => 1.7e5 * value],
  ])("a group norm over many runs keeps its scale, with %s", async (_, shaped) => {
    const shape = { H: 61, W: 67, C: 8 };
    const x = randomValues(1)(shape.H * shape.W * shape.C).map(shaped);
    const groups = range(2).map((g) => Array.from(x).filter((_, i) => (i % 8) >> 2 === g));
    const means = groups.map(mean);
    const deviations = groups.map((group, g) => Math.sqrt(mean(group.map((value) => (value - means[g]) ** 2))));
    const table = await floats(gpu(), () => {
      const gain = new Float32Array(8).fill(1);
      const norm = { gain: gpu().upload(gain, [8]), bias: gpu().upload(new Float32Array(8), [8]), epsilon: 0 };
      return groupNormTable(bandsOf(gpu(), x, shape, 40), { ...norm, groups: 2 });
    });
    const inDeviations = table.slice(0, 8).map((scale, c) => scale * deviations[c >> 2]);
    const shifts = range(8).map((c) => -means[c >> 2] / deviations[c >> 2]);
    // f32 holds a running mean of 6,000 to within 4e-4 deviations, and those errors average out.
    expectClose([...inDeviations, ...table.slice(8)], [...Array(8).fill(1), ...shifts], 1e-4);
  });

  test("a group norm of a map with one NaN raises the alarm", async () => {
    const x = randomValues(1)(9 * 11 * 4).with(203, Number.NaN);
    const table = floats(gpu(), () => {
      const ones = gpu().upload(new Float32Array(4).fill(1), [4]);
      return groupNormTable([gpu().upload(x, [1, 9, 11, 4])], { gain: ones, bias: ones, epsilon: 1e-6, groups: 2 });
    });
    await expect(table).rejects.toMatchObject({ code: "NOT_FINITE" });
  });

  test("a response norm weighs each picture's channels", () =>
    property(
      fc.record({ B: between(1, 3), T: fc.oneof(between(1, 9), between(30, 70)), C: between(1, 70) }),
      async ({ B, T, C }, random) => {
        const x = random(B * T * C);
        const gamma = random(C);
        const beta = random(C);
        const expected = rowsOf(x, T * C).flatMap((own) => {
          const lengths = range(C).map((c) => Math.hypot(...own.filter((_, i) => i % C === c)));
          return own.map(
            (value, i) => value + (gamma[i % C] * value * lengths[i % C]) / (mean(lengths) + 1e-6) + beta[i % C],
          );
        });
        const up = (values, ...shape) => gpu().upload(values, shape);
        expectClose(await floats(gpu(), () => responseNorm(up(x, B, T, C), up(gamma, C), up(beta, C))), expected);
      },
    ));
});

describe("on one device, since these have no profiles", () => {
  const gpu = useDevice();

  test("a table is applied before the activation", () =>
    property(fc.record({ T: between(1, 40), C: between(1, 9) }), async ({ T, C }, random) => {
      const x = random(T * C);
      const table = random(2 * C);
      const expected = x.map((value, i) => activations.silu(value * table[i % C] + table[C + (i % C)]));
      const applied = () => applyTable(gpu().upload(x, [T, C]), gpu().upload(table, [2 * C]), "silu");
      expectClose(await floats(gpu(), applied), expected);
    }));

  test("a depthwise convolution", () =>
    property(fc.record({ ...sizes, B: between(1, 3) }), async ({ B, H, W, C }, random) => {
      const x = random(B * H * W * C);
      const w = random(9 * C);
      const bias = random(C);
      const diagonal = range(C * C * 9).map((i) =>
        Math.floor(i / 9) % (C + 1) ? 0 : w[9 * Math.floor(i / 9 / C) + (i % 9)],
      );
      const geometry = { batch: B, height: H, width: W, inputs: C, outputs: C, window: 3, stride: 1, padding: 1 };
      const up = (values, ...shape) => gpu().upload(values, shape);
      const expected = convolve(x, diagonal, geometry).map((value, i) => value + bias[i % C]);
      expectClose(await floats(gpu(), () => depthwise(up(x, B, H, W, C), up(w, C, 9), up(bias, C))), expected);
    }));

  test.each([
    ["exactGelu", (v) => (Math.abs(v) > 7 ? Math.max(v, 0) : v * normalCdf(v))],
    ["quickGelu", (v) => v / (1 + Math.exp(-1.702 * v))],
    ["softClamp", (v) => 3 * Math.tanh(v / 3)],
  ])("%s, far out too", async (kind, reference) => {
    const x = Float32Array.of(...randomValues(1)(200, 6), 0, 50, -50, 1e20, -1e20);
    expectClose(await floats(gpu(), () => activate(gpu().upload(x, [x.length]), kind)), Array.from(x, reference), 2e-6);
  });

  test.each([
    ["f16", "F16", 0],
    ["f32", "F16", 0],
    ["bf16", "BF16", 0],
    ["int8", "BF16", 0.5 / 127],
  ])("%s made from %s reads back to within its rounding", async (format, dtype, step) => {
    const rows = 3;
    const inputs = 96;
    const raw = randomValues(1)(rows * inputs).map((value, i) => value * 10 ** -(Math.floor(i / 32) % 6));
    const bits = new Uint32Array(raw.slice().buffer);
    const [stored, values] = {
      F16: [Float16Array.from(raw), Float16Array.from(raw)],
      BF16: [
        Uint16Array.from(bits, (word) => word >>> 16),
        new Float32Array(bits.map((word) => word & 0xffff0000).buffer),
      ],
    }[dtype];
    const packed = pack(new Uint8Array(stored.buffer), dtype, { format, inputs, taps: 1 });
    const scale = gpu().constant(packed.scale ?? Float32Array.of(1, 1, 1), [rows]);
    const table = { format, outputs: rows, inputs, values: gpu().constant(packed.values, []), scale };
    const actual = await floats(gpu(), () => embed(uploadIds(gpu(), [range(rows)]), table));
    const largest = rowsOf(values, inputs).map((own) => Math.max(...own.map(Math.abs)));
    const off = (i) => !(Math.abs(actual[i] - values[i]) <= 1.001 * step * largest[Math.floor(i / inputs)]);
    expect(sum(values.length, off)).toBe(0);
  });

  test("int4 blocks round each value by at most a fourteenth of their largest, in a product of 1, 3 or 96 rows", async () => {
    const inputs = 96;
    const outputs = 36;
    const raw = randomValues(1)(outputs * inputs).map((value, i) => value * 10 ** -(Math.floor(i / 32) % 6));
    const { values } = pack(new Uint8Array(raw.buffer), "F32", { format: INT4_BLOCKS, inputs, taps: 1 });
    const plain = parameters(gpu(), {}).matrix(raw, outputs, inputs);
    const layer = { ...plain, format: INT4_BLOCKS, values: gpu().constant(values, []) };
    const largest = rowsOf(raw, 32).map((own) => Math.max(...own.map(Math.abs)));
    for (const rows of [1, 3, inputs]) {
      const identity = new Float32Array(rows * inputs).map((_, i) => Number(i % (inputs + 1) === 0));
      const actual = await floats(gpu(), () => linear(gpu().upload(identity, [rows, inputs]), layer));
      const sourceOf = (i) => (i % outputs) * inputs + Math.floor(i / outputs);
      const off = (i) => !(Math.abs(actual[i] - raw[sourceOf(i)]) <= (1.001 * largest[sourceOf(i) >> 5]) / 14);
      expect(sum(actual.length, off)).toBe(0);
    }
  });
});
