import fc from "fast-check";
import { expect, test } from "vitest";
import { addEvidence, denoise } from "../../../src/engine/ops/diffusion.ts";
import { logProbabilities, perturb, probabilities, remember, revise } from "../../../src/engine/ops/distributions.ts";
import { gaussian } from "../../../src/engine/ops/gaussian.ts";
import { SOLVERS, scalesAt } from "../../../src/engine/sampling/schedulers/log-snr.ts";
import { between, expectClose, floats, onEveryProfile, property } from "../../support/gpu.ts";
import { mean, normal, range, rowsOf, softmax, sum, variance } from "../../support/reference.ts";

const grids = { images: between(1, 3), positions: between(1, 9), codes: between(2, 150) };
const guidedGrids = fc.record({ ...grids, branches: between(1, 2), guidance: fc.constantFrom(-1, 0, 3.5) });

/** Random logits, of which every third row has its token, and the rows that guidance makes of them. */
function guidedCase(gpu, { images, positions, codes, branches, guidance }, random) {
  const count = images * positions;
  const logits = random(branches * count * codes, 4);
  const tokens = Uint32Array.from(range(count), (row) => (row % 3 === 2 ? row % codes : codes));
  const rows = rowsOf(logits, codes);
  const guided = range(count).map((row) =>
    rows[(branches - 1) * count + row].map((open, code) => open + guidance * (rows[row][code] - open)),
  );
  const upload = (ids = tokens) => [
    gpu.upload(logits, [branches * images, positions, codes]),
    gpu.upload(ids, [images, positions]),
  ];
  return { tokens, guided, upload };
}

/** The distributions that `revise` draws from. */
async function revised(gpu, now, before, tokens, images, revision) {
  const shape = [images, now.length / images, now[0].length];
  const upload = (rows) => gpu.upload(Float32Array.from(rows.flat()), shape);
  const ids = () => gpu.upload(Uint32Array.from(tokens), shape.slice(0, 2));
  return rowsOf(await floats(gpu, () => revise(upload(now), upload(before), ids(), revision)), shape[2]).map(softmax);
}

onEveryProfile((gpu) => {
  test("probabilities are the guided softmax, or certainty of a decided token", () =>
    property(fc.tuple(guidedGrids, fc.constantFrom(0, 0.45, 2)), async ([shape, temperature], random) => {
      const { tokens, guided, upload } = guidedCase(gpu(), shape, random);
      const expected = guided.flatMap((row, i) =>
        tokens[i] < shape.codes
          ? row.map((_, code) => Number(code === tokens[i]))
          : softmax(row.map((logit) => logit / (temperature || 1e-9))),
      );
      expectClose(await floats(gpu(), () => probabilities(...upload(), { ...shape, temperature })), expected);
    }));

  test("guided log-probabilities match the reference", () =>
    property(guidedGrids, async (shape, random) => {
      const { guided, upload } = guidedCase(gpu(), shape, random);
      const ids = Uint32Array.from(guided, (_, row) => (5 * row) % shape.codes);
      const expected = guided.map((row, i) => Math.log(softmax(row)[ids[i]]));
      expectClose(await floats(gpu(), () => logProbabilities(...upload(ids), shape.guidance)), expected);
    }));

  test("logit noise is each place's own normal draw", () =>
    property(
      guidedGrids,
      async (shape, random) => {
        const { guided, upload } = guidedCase(gpu(), shape, random);
        const place = (row) => [9, Math.floor(row / shape.positions), 3, row % shape.positions, 4];
        const expected = guided.flatMap((row, i) => row.map((logit, code) => logit + 0.5 * normal(place(i), code)));
        expectClose(
          await floats(gpu(), () => perturb(...upload(), shape.guidance, 0.5, { seed: 9, step: 3 })),
          expected,
        );
      },
      { runs: 6 },
    ));

  test("differential sampling draws from the absolute difference, or from p where there is none", async () => {
    const now = [0.5, 0.3, 0.2];
    const before = [0.4, 0.4, 0.2];
    const [moved, same] = await revised(gpu(), [now, now], [before, now], [3, 3], 1, { still: 2, momentum: 0 });
    expectClose([...moved, ...same], [0.5, 0.5, 0, ...now]);
  });

  test("exactly the open rows of least KL are replaced, and the others are extrapolated", () =>
    property(
      fc.record({ ...grids, momentum: fc.constantFrom(0, 0.7) }),
      async ({ images, positions, codes, momentum }, random) => {
        const [now, before] = range(2).map(() => rowsOf(random(images * positions * codes, 3), codes).map(softmax));
        const tokens = now.map((_, row) => (row % positions === 2 ? 0 : codes));
        const still = Math.floor(0.75 * (positions - Number(positions > 2)));
        const divergence = now.map((p, row) =>
          tokens[row] ? sum(codes, (k) => p[k] * Math.log(p[k] / before[row][k])) : Infinity,
        );
        const actual = await revised(gpu(), now, before, tokens, images, { still, momentum });
        for (const row of range(now.length).filter((row) => tokens[row])) {
          const rank = rowsOf(divergence, positions)[Math.floor(row / positions)].filter(
            (kl) => kl < divergence[row],
          ).length;
          const weights = now[row].map((p, k) =>
            rank < still ? Math.abs(p - before[row][k]) : Math.max(0, p + momentum * (p - before[row][k])),
          );
          expectClose(actual[row], softmax(weights.map(Math.log)));
        }
      },
    ));

  test("history keeps a decided row as it last was", async () => {
    const history = await floats(gpu(), () => {
      const [now, kept] = [
        [1, 2, 3, 4],
        [5, 6, 7, 8],
      ].map((values) => gpu().upload(Float32Array.from(values), [1, 2, 2]));
      remember(now, gpu().upload(Uint32Array.of(0, 2), [1, 2]), kept);
      return kept;
    });
    expect([...history]).toEqual([5, 6, 3, 4]);
  });

  test("evidence joins every branch's logits through a softplus", () =>
    property(
      fc.record({ ...grids, branches: between(1, 2) }),
      async ({ images, positions, codes, branches }, random) => {
        const rows = images * positions;
        const logits = random(branches * rows * codes);
        const evidence = random(rows * (codes + 1), 15).map((e) => e ** 3 / 20);
        const expected = logits.map(
          (logit, i) =>
            logit + Math.log1p(Math.exp(rowsOf(evidence, codes + 1)[Math.floor(i / codes) % rows][i % codes] + 1.5)),
        );
        const compute = () =>
          addEvidence(gpu().upload(logits, [branches * rows, codes]), gpu().upload(evidence, [rows, codes + 1]), 1.5);
        expectClose(await floats(gpu(), compute), expected);
      },
      { runs: 6 },
    ));

  test.each(["ancestral", "ddim"])(
    "given the true value, a step of %s lands on the forward process",
    async (sampler) => {
      const shape = [4, 64, 128];
      const x = 1.7;
      const from = -1;
      const to = 1.5;
      const t = scalesAt(from);
      const s = scalesAt(to);
      const start = (await floats(gpu(), () => gaussian(gpu(), shape, { seed: 1, step: 0 }))).map(
        (e) => t.alpha * x + t.sigma * e,
      );
      const next = await floats(gpu(), () => {
        const z = gpu().upload(start, shape);
        denoise(
          z,
          gpu().upload(
            start.map(() => x),
            shape,
          ),
          SOLVERS[sampler](from, to),
          { seed: 1, step: 1 },
        );
        return z;
      });
      // Four standard errors each.
      expect(Math.abs(mean(next) - s.alpha * x)).toBeLessThan((4 * s.sigma) / Math.sqrt(next.length));
      expect(Math.abs(variance(next) / s.sigma ** 2 - 1)).toBeLessThan(4 * Math.sqrt(2 / next.length));
    },
  );
});
