import fc from "fast-check";
import { expect, test } from "vitest";
import { linear } from "../../../src/engine/ops/matmul.ts";
import { assignSlots, merge, unmerge } from "../../../src/engine/ops/merge.ts";
import { normalise } from "../../../src/engine/ops/norm.ts";
import { randomMergings } from "../../../src/engine/sampling/token-merging.ts";
import { between, expectClose, floats, onEveryProfile, parameters, property } from "../../support/gpu.ts";
import { mean, range, rowsOf, sum, variance } from "../../support/reference.ts";

const cosine = (a, b) => sum(a.length, (i) => a[i] * b[i]) / Math.hypot(...a) / Math.hypot(...b);

/** Per token, the tokens that it is averaged with, itself included. */
function groupsOf(rows, { order, destinations, merged }) {
  const matches = order.slice(destinations).map((source) => {
    const scores = order.slice(0, destinations).map((destination) => cosine(rows[source], rows[destination]));
    return { source, score: Math.max(...scores), partner: order[scores.indexOf(Math.max(...scores))] };
  });
  const home = range(rows.length);
  for (const { source, partner } of matches.sort((a, b) => b.score - a.score).slice(0, merged)) home[source] = partner;
  return home.map((own) => range(rows.length).filter((other) => home[other] === own));
}

onEveryProfile((gpu) => {
  const shapes = { images: between(1, 3), grid: between(2, 9), width: between(3, 20) };

  test("the most alike tokens are averaged, and partners get identical outputs", () =>
    property(
      fc.record({ ...shapes, share: fc.constantFrom(0.01, 0.25, 0.75), shared: fc.boolean() }),
      async ({ images, grid, width, share, shared }, random) => {
        const T = grid * grid;
        const [merging] = randomMergings(grid, share, 1, { seed: width, step: 0 });
        const x = random(images * T * width);
        const values = random((shared ? 1 : images) * T * width);
        const actual = await floats(gpu(), () => {
          const slots = assignSlots(gpu().upload(x, [images, T, width]), merging);
          const merged = merge(gpu().upload(values, shared ? [T, width] : [images, T, width]), slots);
          expect(merged.shape).toEqual([images, T - Math.floor(share * T), width]);
          return unmerge(
            merged,
            slots,
            gpu().upload(
              x.map(() => 1),
              [images, T, width],
            ),
          );
        });
        for (const image of range(images)) {
          const of = (all, index = image) => rowsOf(all, width).slice(index * T, (index + 1) * T);
          const groups = groupsOf(of(x), merging);
          const inputs = of(values, shared ? 0 : image);
          const outputs = of(actual);
          expectClose(
            outputs.flat(),
            groups.flatMap((group) => range(width).map((c) => 1 + mean(group.map((t) => inputs[t][c])))),
          );
          expect(outputs).toEqual(groups.map(([first]) => outputs[first]));
        }
      },
    ));

  test("each picture can have its own RoPE table, which need not rotate", async () => {
    const turned = await floats(gpu(), () => {
      const layer = parameters(gpu(), {}).matrix(Float32Array.of(1, 2, 3, 4), 4, 1);
      const table = gpu().upload(Float32Array.of(0.5, 0, 1, 0, 0.5, 0.5, 0, 1), [2, 1, 4]);
      return linear(gpu().upload(Float32Array.of(1, 1), [2, 1, 1]), layer, { rope: { table, columns: 4 } });
    });
    expect([...turned]).toEqual([0.5, 1, 3, 4, -0.5, 1.5, -4, 3]);
  });

  test("each picture can have its own scale and shift after a norm", () =>
    property(fc.record({ ...shapes, offset: between(0, 5) }), async ({ images, grid: T, width, offset }, random) => {
      const stride = offset + 2 * width + 3;
      const [x, gain, bias, table] = [images * T * width, width, width, images * stride].map((length) =>
        random(length),
      );
      const p = parameters(gpu(), {
        "n.weight": { shape: [width], values: gain },
        "n.bias": { shape: [width], values: bias },
      });
      const expected = rowsOf(x, width).flatMap((row, i) => {
        const own = table.subarray(Math.floor(i / T) * stride + offset);
        return row.map(
          (value, c) =>
            (((value - mean(row)) / Math.sqrt(variance(row) + 1e-5)) * gain[c] + bias[c]) * (1 + own[c]) +
            own[width + c],
        );
      });
      const compute = () =>
        normalise(gpu().upload(x, [images, T, width]), p.layerNorm("n", width), {
          of: gpu().upload(table, [images, stride]),
          offset,
        });
      expectClose(await floats(gpu(), compute), expected);
    }));
});
