import fc from "fast-check";
import { expect, test } from "vitest";
import { nearestCode } from "../../../src/engine/ops/nearest.ts";
import { normalise } from "../../../src/engine/ops/norm.ts";
import { between, expectClose, floats, integers, onEveryProfile, parameters, property } from "../../support/gpu.ts";
import { range, sum } from "../../support/reference.ts";

async function checkNorm(gpu, { rows, width, kind, centre = 0 }, random) {
  const x = random(rows * width).map((value) => value + centre);
  const gain = random(width);
  const bias = random(width);
  const expected = range(rows).flatMap((row) => {
    const mean = kind === "layer" ? sum(width, (i) => x[row * width + i]) / width : 0;
    const deviation = Math.sqrt(sum(width, (i) => (x[row * width + i] - mean) ** 2) / width + 1e-3);
    return range(width).map((i) => ((x[row * width + i] - mean) / deviation) * gain[i] + bias[i]);
  });
  const actual = await floats(gpu, () =>
    normalise(gpu.upload(x, [rows, width]), {
      kind,
      epsilon: 1e-3,
      gain: gpu.upload(gain, [width]),
      bias: gpu.upload(bias, [width]),
    }),
  );
  // The mean is only known to a few units in the last place of `centre`.
  expectClose(actual, expected, 1e-5 + 1e-6 * centre);
}

onEveryProfile((gpu) => {
  const search = (z, codebook, width) =>
    integers(gpu(), () =>
      nearestCode(
        gpu().upload(z, [z.length / width, width]),
        parameters(gpu(), {}).matrix(codebook, codebook.length / width, width),
      ),
    );

  test("norms match the reference", () =>
    property(
      fc.record({ rows: between(1, 40), width: between(1, 300), kind: fc.constantFrom("layer", "rms") }),
      (shape, random) => checkNorm(gpu(), shape, random),
      { examples: [{ rows: 3, width: 64, kind: "layer", centre: 1000 }] },
    ));

  test("code search finds the nearest code", () =>
    property(
      fc.record({ rows: between(1, 40), codes: between(1, 300), width: fc.constantFrom(1, 8, 13) }),
      async ({ rows, codes, width }, random) => {
        const z = random(rows * width);
        const codebook = random(codes * width);
        const distance = (row, code) => sum(width, (i) => (z[row * width + i] - codebook[code * width + i]) ** 2);
        const found = await search(z, codebook, width);
        const least = range(rows).map((row) => Math.min(...range(codes).map((code) => distance(row, code))));
        expectClose(
          Array.from(found, (code, row) => distance(row, code)),
          least,
          1e-6,
        );
      },
    ));

  test("code search gives ties to the lowest index", async () => {
    const codebook = Float32Array.from(range(200), (i) => ([70, 71, 133].includes(i) ? 1 : 0));
    expect([...(await search(Float32Array.of(1, 0), codebook, 1))]).toEqual([70, 0]);
  });
});
