import fc from "fast-check";
import { expect, test } from "vitest";
import { logProbabilities } from "../../../src/engine/ops/distributions.ts";
import { uploadIds } from "../../../src/engine/ops/indexing.ts";
import { remask } from "../../../src/engine/ops/masks.ts";
import { sampleAt, sampleTokens } from "../../../src/engine/ops/sample.ts";
import { between, expectClose, floats, integers, onEveryProfile, property } from "../../support/gpu.ts";
import { gumbel, range, softmax, sum, truncated } from "../../support/reference.ts";

const PLAIN = { seed: 1, step: 0, guidance: 1, temperature: 1, topK: 0, topP: 1, orderNoise: 0 };

const sample = (gpu, logits, tokens, images, codes, draw) =>
  gpu.run(async () => {
    const shape = [images, tokens.length / images];
    const into = { guess: gpu.empty(shape), confidence: gpu.empty(shape) };
    sampleTokens(
      gpu.upload(logits, [logits.length / codes, codes]),
      gpu.upload(tokens, shape),
      { ...PLAIN, ...draw },
      into,
    );
    const [guess, confidence] = await gpu.read(into.guess, into.confidence);
    return { guess: new Uint32Array(guess), confidence: new Float32Array(confidence) };
  });

const draws = fc.record({
  images: between(1, 3),
  positions: between(1, 9),
  codes: between(1, 150),
  branches: between(1, 2),
  seed: fc.constantFrom(0, 7, 2 ** 32 - 1),
  step: between(0, 99),
  guidance: fc.constantFrom(0, 1, 3.5),
  slope: fc.constantFrom(0, 0.25),
  temperature: fc.constantFrom(0.3, 1, 2),
  topK: fc.constantFrom(0, 1, 5, 999),
  topP: fc.constantFrom(0, 0.5, 0.9, 1),
  orderNoise: fc.constantFrom(0, 2),
});

onEveryProfile((gpu) => {
  test("draws and confidences match the reference", () =>
    property(
      draws,
      async ({ images, positions, codes, branches, ...draw }, random) => {
        const rows = images * positions;
        const logits = random(branches * rows * codes, 3);
        const tokens = Uint32Array.from(range(rows), (row) => (row % 3 === 2 ? row % codes : codes));
        const { guess, confidence } = await sample(gpu(), logits, tokens, images, codes, draw);
        for (const row of range(rows)) {
          if (tokens[row] < codes) {
            expect([guess[row], confidence[row] > 1e38]).toEqual([tokens[row], true]);
            continue;
          }
          const wanted = logits.subarray(row * codes);
          const open = logits.subarray(((branches - 1) * rows + row) * codes);
          const p = truncated(
            range(codes).map((i) => open[i] + (draw.guidance + draw.slope * (row % positions)) * (wanted[i] - open[i])),
            draw,
          );
          const place = (purpose) => [draw.seed, Math.floor(row / positions), draw.step, row % positions, purpose];
          const scores = p.map((probability, code) => Math.log(probability) + gumbel(place(0), code));
          expect(guess[row]).toBe(scores.indexOf(Math.max(...scores)));
          expectClose([confidence[row]], [Math.log(p[guess[row]]) + draw.orderNoise * gumbel(place(1), 0)], 1e-4);
        }
      },
      { runs: 30 },
    ));

  test("drawing at some cells, in place, gives what drawing those cells alone does", () =>
    property(
      fc.tuple(draws, fc.boolean()),
      async ([{ images, positions, codes, branches, ...draw }, shared], random) => {
        const length = 2 * positions + 1;
        const logits = random(branches * images * positions * codes, 3);
        const tokens = Uint32Array.from(range(images * length), (i) => (i % 5 === 2 ? i % codes : codes));
        const cellsOf = (image) => range(positions).map((i) => 2 * (positions - i) - (shared ? 0 : image % 2));
        const places = range(images).flatMap((image) => cellsOf(image).map((cell) => image * length + cell));
        const present = Uint32Array.from(places, (place) => tokens[place]);
        const { guess } = await sample(gpu(), logits, present, images, codes, draw);
        const actual = await integers(gpu(), () => {
          const into = gpu().upload(tokens, [images, length]);
          const cells = uploadIds(gpu(), range(shared ? 1 : images).map(cellsOf));
          sampleAt(gpu().upload(logits, [branches * images, positions, codes]), into, cells, draw);
          return into;
        });
        expect(actual).toEqual(tokens.map((token, i) => guess[places.indexOf(i)] ?? token));
      },
      { runs: 10 },
    ));

  test.each([{}, { temperature: 0.6 }, { topK: 3 }, { topP: 0.8 }])(
    "frequencies follow the distribution with %o",
    async (draw) => {
      const logits = [1, -0.5, 2, 0, -3, 1.5, 0.2];
      const rows = 3000;
      const p = truncated(logits, draw);
      const repeated = Float32Array.from(range(rows).flatMap(() => logits));
      const { guess } = await sample(gpu(), repeated, new Uint32Array(rows).fill(7), 30, 7, draw);
      const counts = p.map((_, code) => guess.filter((token) => token === code).length);
      expect(counts.filter((_, code) => p[code] === 0).every((count) => count === 0)).toBe(true);
      // Chi-squared with at most six degrees of freedom passes 22.5 once in a thousand.
      expect(sum(7, (i) => (p[i] ? (counts[i] - rows * p[i]) ** 2 / (rows * p[i]) : 0))).toBeLessThan(22.5);
    },
  );

  test("temperature 0 takes the likeliest code", async () => {
    const logits = Float32Array.from(range(20).flatMap(() => [1, 1.001, 0.999]));
    expect((await sample(gpu(), logits, new Uint32Array(20).fill(3), 1, 3, { temperature: 0 })).guess).toEqual(
      new Uint32Array(20).fill(1),
    );
  });

  test("log-probabilities match the reference", () =>
    property(fc.tuple(between(1, 3), between(1, 9), between(1, 150)), async ([branches, positions, codes], random) => {
      const logits = random(branches * positions * codes, 100);
      const tokens = Uint32Array.from(range(positions), (i) => (7 * i) % codes);
      const expected = range(branches * positions).map((row) =>
        Math.log(softmax(logits.subarray(row * codes, (row + 1) * codes))[tokens[row % positions]]),
      );
      expectClose(
        await floats(gpu(), () =>
          logProbabilities(gpu().upload(logits, [branches, positions, codes]), gpu().upload(tokens, [1, positions])),
        ),
        expected,
      );
    }));

  test("re-masking takes each image's least confident, and breaks ties by position", () =>
    property(fc.tuple(between(1, 4), between(1, 130), between(0, 130)), async ([images, positions, masked], random) => {
      const shape = [images, positions];
      const confidence = random(images * positions, 9).map(Math.round);
      const guess = Uint32Array.from(range(images * positions));
      const expected = Array.from(guess);
      for (const image of range(images)) {
        const order = range(positions)
          .map((i) => image * positions + i)
          .sort((a, b) => confidence[a] - confidence[b]);
        for (const row of order.slice(0, masked)) expected[row] = 9999;
      }
      const actual = await integers(gpu(), () => {
        const tokens = gpu().empty(shape);
        remask(
          { guess: gpu().upload(guess, shape), confidence: gpu().upload(confidence, shape) },
          masked,
          9999,
          tokens,
        );
        return tokens;
      });
      expect([...actual]).toEqual(expected);
    }));
});
