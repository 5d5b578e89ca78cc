/** Each of the hardware profile's tiles, with each format's widest loads. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { conv, linear } from "../../../src/engine/ops/matmul.ts";
import { fitted, WORKGROUP_TILES } from "../../../src/wgsl/matmul-tiles.ts";
import { BLOCK_TYPES } from "../../support/gguf.ts";
import {
  between,
  expectClose,
  floats,
  IN_FIREFOX,
  packedWeight,
  parameters,
  property,
  useDevice,
  withTraits,
} from "../../support/gpu.ts";
import { layerIn } from "../../support/layers.ts";
import { convolve } from "../../support/reference.ts";

const FORMATS = ["f32", "f16", "bf16", "int8", "int4", "blocks", ...BLOCK_TYPES];

/** SwiftShader takes seconds to compile a tile, so there each format meets only one. */
const PAIRS = FORMATS.flatMap((format, f) =>
  WORKGROUP_TILES.filter((_, t) => IN_FIREFOX || t === f % 3).map((tile) => ({ format, tile })),
);

const gpu = useDevice({ profile: "hardware" });

const onTile = (tile, half, compute, expected = tile) =>
  withTraits(gpu(), { tiles: { small: tile, large: tile }, half }, async () => {
    const result = await floats(gpu(), compute);
    const used = gpu().pipelines.kernels.map(({ variant }) => variant[0]);
    expect(used).toContainEqual(expect.objectContaining({ tile: expected, half }));
    return result;
  });

/** Outputs that nearly fill the widest tile, which is then not passed over for a narrower one. */
const sizes = { inputs: fc.constantFrom(32, 96), outputs: fc.constantFrom(100, 124, 228) };

/** In f16 a term is rounded at most twelve times, each by 2⁻¹¹: its two factors, their product, and nine sums. */
function expectConvolved(actual, x, w, geometry, half) {
  const magnitudes = () => convolve(x.map(Math.abs), w.map(Math.abs), geometry);
  const tolerance = half ? 12 * 2 ** -11 * magnitudes().reduce((a, b) => Math.max(a, b)) : undefined;
  expectClose(actual, convolve(x, w, geometry), tolerance);
}

async function checkLinear({ format, rows, inputs: asked, outputs, device = gpu() }, random, run, half) {
  const inputs = format.endsWith("_K") ? 8 * asked : asked; // Their blocks are eight times as long.
  const { layer, values } = layerIn(device, format, outputs, inputs, random);
  const x = random(rows * inputs, BLOCK_TYPES.includes(format) ? inputs ** -0.5 : 1);
  const geometry = { batch: 1, height: rows, width: 1, inputs, outputs, window: 1, stride: 1, padding: 0 };
  expectConvolved(await run(() => linear(device.upload(x, [rows, inputs]), layer)), x, values, geometry, half);
}

test.each(PAIRS)("$format in tiles of $tile.rows × $tile.columns matches the reference", ({ format, tile }) =>
  property(
    fc.record({ ...sizes, rows: between(9, 140) }),
    (shape, random) => checkLinear({ ...shape, format }, random, (compute) => onTile(tile, false, compute)),
    { runs: 4 },
  ),
);

test.each(FORMATS)("%s in a product of few rows matches the reference", (format) =>
  property(
    fc.record({ rows: between(1, 8), inputs: fc.constantFrom(32, 288, 544), outputs: fc.constantFrom(4, 36) }),
    (shape, random) => checkLinear({ ...shape, format }, random, (compute) => floats(gpu(), compute)),
    { runs: 4 },
  ),
);

describe.runIf(!IN_FIREFOX)("in the software profile", () => {
  const software = useDevice({ profile: "software" });

  test.each(BLOCK_TYPES)("%s matches the reference", (format) =>
    property(
      fc.record({ rows: between(9, 40), inputs: fc.constantFrom(32, 96), outputs: fc.constantFrom(4, 12, 16) }),
      (shape, random) =>
        checkLinear({ ...shape, format, device: software() }, random, (compute) => floats(software(), compute)),
      { runs: 3 },
    ),
  );
});

describe.each(IN_FIREFOX ? [false, true] : [false])("with half %s", (half) => {
  test("every tile gives the first one's bits, in a convolution whose steps are partial", () =>
    property(
      fc.record({ side: between(3, 12), inputs: fc.constantFrom(4, 36), outputs: sizes.outputs }),
      async ({ side, inputs, outputs }, random) => {
        const { tensors, values } = packedWeight("int8", [outputs, inputs, 3, 3], random);
        const layer = parameters(gpu(), tensors).biased(false).conv("w", inputs, outputs, 3);
        const x = random(side * side * inputs);
        const results = [];
        for (const tile of WORKGROUP_TILES)
          results.push(await onTile(tile, half, () => conv(gpu().upload(x, [1, side, side, inputs]), layer)));
        const geometry = { batch: 1, height: side, width: side, inputs, outputs, window: 3, stride: 1, padding: 1 };
        expectConvolved(results[0], x, values, geometry, half);
        for (const result of results) expect(result).toEqual(results[0]);
      },
      { runs: 4 },
    ));

  test.each([13, 17, 41, 77])("so does one that is fitted to %i rows of a large layer", (rows) =>
    property(
      fc.constant({ inputs: 1056, outputs: 1020 }),
      async ({ inputs, outputs }, random) => {
        const { layer } = layerIn(gpu(), "f16", outputs, inputs, random);
        const x = random(rows * inputs, 1 / 32);
        const compute = () => linear(gpu().upload(x, [rows, inputs]), layer);
        const expected = await onTile(WORKGROUP_TILES[0], half, compute);
        expect(await onTile(WORKGROUP_TILES[2], half, compute, fitted(rows))).toEqual(expected);
      },
      { runs: 1 },
    ),
  );
});

describe.runIf(IN_FIREFOX)("in half precision", () => {
  test.each(PAIRS)("$format in tiles of $tile.rows × $tile.columns is near the reference", ({ format, tile }) =>
    property(
      fc.record({ ...sizes, rows: between(9, 140) }),
      (shape, random) => checkLinear({ ...shape, format }, random, (compute) => onTile(tile, true, compute), true),
      { runs: 4 },
    ),
  );

  const sumOf = (inputs, value, weight) => {
    const layer = parameters(gpu(), {}).matrix(new Float32Array(inputs).fill(weight), 1, inputs);
    const x = new Float32Array(9 * inputs).fill(value);
    return onTile(WORKGROUP_TILES[0], true, () => linear(gpu().upload(x, [9, inputs]), layer));
  };

  test("a long sum may pass what f16 holds, and loses no small term", async () => {
    expect((await sumOf(4096, 100, 1))[0]).toBe(409_600);
  });

  test("an input past f16 raises the alarm, however small its weight", async () => {
    expect((await sumOf(32, 65_504, 2 ** -10))[0]).toBeCloseTo(2047, 0);
    await expect(sumOf(32, 65_536, 2 ** -10)).rejects.toMatchObject({ code: "NOT_FINITE" });
  });
});
