/** Each method against PyTorch and against its paper's invariants. One device serves all, since they share kernels. */
import { beforeAll, describe, expect, test, vi } from "vitest";
import { checkDeclared } from "../../../src/contract/options.ts";
import * as addp from "../../../src/engine/generators/addp.ts";
import { backboneConfig, tokenTransformer } from "../../../src/engine/generators/backbone.ts";
import { corrector } from "../../../src/engine/generators/dpc.ts";
import * as vqLcmd from "../../../src/engine/generators/vq-lcmd.ts";
import { gridOf } from "../../../src/engine/images/grid.ts";
import { KvCache } from "../../../src/engine/nn/kv-cache.ts";
import { add, fromPixels } from "../../../src/engine/ops/elementwise.ts";
import { gaussian } from "../../../src/engine/ops/gaussian.ts";
import { rehash } from "../../../src/engine/ops/masks.ts";
import { decodeMasked, MASKED_OPTIONS } from "../../../src/engine/sampling/masked.ts";
import { maskCounts } from "../../../src/engine/sampling/schedulers/masking.ts";
import goldens from "../../goldens.json";
import {
  expectGoldenLogits,
  goldenInputs,
  goldenPicture,
  goldenRepaint,
  isAutoregressive,
  sampledLogits,
} from "../../support/goldens.ts";
import { expectClose, floats, randomValues, useDevice, watch } from "../../support/gpu.ts";
import { generateWith, shipped } from "../../support/models.ts";
import { mean, range, rowsOf, variance } from "../../support/reference.ts";

const MASK = 2048;
const gpu = useDevice();
const models = {};
beforeAll(async () => {
  for (const id of ["grit-vq", "maskgit", "reddit", "dpc", "addp", "vq-lcmd"]) models[id] = await shipped(gpu(), id);
  models.scq = await shipped(gpu(), "maskgit", "scq");
  models.pixels = await shipped(gpu(), "addp", "pixels");
  models.longer = await shipped(gpu(), "vq-lcmd", "longer");
  // A last-bit difference can flip an int8 rounding, so exact comparisons leave the activations as floats.
  models.int4 = await shipped(gpu(), "maskgit", "scq", (stored) => {
    for (const name of stored.keys()) if (name.endsWith(".input_step")) stored.delete(name);
  });
});

const run = (id, options) => generateWith(gpu(), models[id], models["grit-vq"], { seed: 1, ...options });
const masksIn = (grid, mask = MASK) => grid.filter((id) => id >= mask).length;
const keptFrom = (before, after) => before.every((id, i) => id >= MASK || after[i] === id);
const inputs = (id, tokens) => goldenInputs(gpu(), models[id], tokens);

test.each(goldens.runs.toSpliced(1, 1).filter((golden) => !isAutoregressive(golden)))(
  "$model draws PyTorch's tokens with $options",
  async ({ model, options, repaint, tokens }) => {
    const weights = options.variant === "scq" ? "int4" : (options.variant ?? model);
    const result = await run(weights, { ...options, ...(repaint && goldenRepaint()) });
    expect(result.tokens.map((grid) => [...grid])).toEqual(tokens);
  },
);

describe("the masked add-ons", () => {
  /** Decodes 64 positions over 256 codes from logits that are new at each pass, or all zero. */
  async function decodeToy(given, scale = 3) {
    const random = randomValues(1);
    const passes = [];
    return gpu().run(async () => {
      const blank = () => gpu().upload(new Uint32Array(64).fill(256), [1, 64]);
      const canvas = { start: blank(), tokens: blank(), mask: 256, open: 64 };
      const predict = (guidance) => {
        passes.push(
          gpu()
            .read(canvas.tokens)
            .then(([bytes]) => ({ guidance, grid: new Uint32Array(bytes) })),
        );
        return gpu().upload(random(64 * 256, scale), [1, 64, 256]);
      };
      const steps = [...decodeMasked(predict, canvas, checkDeclared(given, MASKED_OPTIONS), 1)];
      return { networkCalls: steps.at(-1).networkCalls, passes: await Promise.all(passes) };
    });
  }

  test("switched off, or too weak to act, they give the baseline's tokens", async () => {
    const { options, tokens } = goldens.runs[1];
    const off = { schedule: "cosine", zigzag: false, logitNoise: 0, differential: 0, momentum: false, merge: 0 };
    for (const addOns of [off, { logitNoise: 1e-9, differential: 0.001, merge: 0.001 }]) {
      expect([...(await run("maskgit", { ...options, ...addOns })).tokens[0]]).toEqual(tokens[0]);
    }
  });

  test("Z-sampling takes 3N − 2 passes, restores the count of masks, and can reopen older tokens", async () => {
    const { networkCalls, passes } = await decodeToy({ steps: 6, zigzag: true });
    expect([networkCalls, passes.length]).toEqual([16, 16]);
    const counts = [64, ...maskCounts(64, 6)];
    const steps = range(5).map((step) => passes.slice(3 * step, 3 * step + 3));
    expect(steps.map((step) => step.map(({ grid, guidance }) => [masksIn(grid, 256), guidance]))).toEqual(
      range(5).map((step) => [
        [counts[step], 1.5],
        [counts[step + 1], 0],
        [counts[step], 1.5],
      ]),
    );
    expect(steps.some(([before, , after]) => before.grid.some((id, i) => id < 256 && after.grid[i] === 256))).toBe(
      true,
    );
  });

  test("logit noise has deviation 1 at both ends and 0 midway", async () => {
    const { perturb } = await watch(gpu(), { perturb: "out" }, () => decodeToy({ steps: 20, logitNoise: 1 }, 0));
    // Four standard errors of a deviation from 16,384 draws.
    expectClose(
      [0, 10, 19].map((step) => Math.sqrt(variance(perturb[step]))),
      [1, 0, Math.cos(Math.PI / 20)],
      0.022,
    );
  });

  test("SCQ's logits, from its int4 weights alone", () =>
    expectGoldenLogits(gpu(), "int4", () => models.int4.network.prior(...inputs("int4"))));

  test("a third of SCQ's layers round to int8, and mostly as PyTorch does", async () => {
    let actual;
    const seen = await watch(gpu(), { "to-int8": "out" }, async () => {
      actual = await sampledLogits(gpu(), () => models.scq.network.prior(...inputs("scq")));
    });
    expect(seen["to-int8"]).toHaveLength(Math.floor(25 / 3));
    const distanceTo = (expected) => Math.hypot(...actual.map((value, i) => value - expected[i]));
    const { scq, int4 } = goldens.logits.values;
    expect(distanceTo(scq)).toBeLessThan(distanceTo(int4));
  });
});

describe("reddit", () => {
  const forwardOf = ({ p, manifest }) => {
    const { maskTokens, ...config } = manifest.config;
    return tokenTransformer(p, backboneConfig({ ...manifest, config }, {}), maskTokens);
  };

  test("logits", () => {
    const ids = goldens.logits.tokens.map((id, i) => (id < MASK ? id : MASK + (i % 16)));
    return expectGoldenLogits(gpu(), "reddit", () => forwardOf(models.reddit)(...inputs("reddit", ids)));
  });

  test("noise is binomial and rehashed, and without refinement decoded tokens stay", async () => {
    const count = 12;
    const options = { steps: 2, timeline: "linear", refine: false, guidance: 1, firstGuidance: 1 };
    const { result, rehash, reveal } = await watch(gpu(), { rehash: "out", reveal: "tokens" }, () =>
      run("reddit", { ...options, count }),
    );
    // Binomial(64, ½) has mean 32 and variance 16. A fixed count would have no variance.
    const noise = rowsOf(reveal[0], 64).map((grid) => masksIn(grid));
    expect(Math.abs(mean(noise) - 32)).toBeLessThan(4 * Math.sqrt(16 / count));
    expect(variance(noise)).toSatisfy((value) => value > 3 && value < 48);
    const survivors = range(64 * count).filter((i) => rehash[1][i] >= MASK);
    const repeats = mean(survivors.map((i) => Number(rehash[0][i] === rehash[1][i])));
    expect(Math.abs(repeats - 1 / 16)).toBeLessThan(4 * Math.sqrt(15 / 256 / survivors.length));
    for (const ids of rehash) {
      // Chi-squared with 15 degrees of freedom passes 37.7 once in a thousand.
      const counts = range(16).map((choice) => ids.filter((id) => id === MASK + choice).length);
      expect((16 * variance(counts)) / mean(counts)).toBeLessThan(37.7);
    }
    expect([keptFrom(reveal[0], reveal[1]), masksIn(result.tokens.flatMap((grid) => [...grid]))]).toEqual([true, 0]);
  });

  test("rehashing changes the logits, unless all mask embeddings are tied", async () => {
    const tied = await shipped(gpu(), "reddit", "standard", (stored) => {
      for (const { values } of [stored.get("tokens.weight"), stored.get("tokens.weight_scale")]) {
        const width = values.length / (MASK + 16);
        for (const row of range(16)) values.copyWithin((MASK + row) * width, MASK * width, (MASK + 1) * width);
      }
    });
    const logits = (model, seed) =>
      sampledLogits(gpu(), () => {
        const [tokens, attributes] = inputs("reddit");
        return forwardOf(model)(rehash(tokens, MASK, 16, { seed, step: 0 }), attributes);
      });
    expect(await logits(models.reddit, 1)).not.toEqual(await logits(models.reddit, 2));
    expect(await logits(tied, 1)).toEqual(await logits(tied, 2));
  });

  test("a cache that is refreshed at every step equals none, and so does a stale one of the same tokens", async () => {
    const forward = forwardOf(models.reddit);
    const cached = (...staleness) =>
      sampledLogits(gpu(), () => {
        const cache = new KvCache(gpu(), models.reddit.manifest.config, 1, 64);
        return staleness.map((stale) => forward(...inputs("reddit"), { cache, stale, keep: stale ? 0 : 64 })).at(-1);
      });
    const plain = await sampledLogits(gpu(), () => forward(...inputs("reddit")));
    expect([await cached(false), await cached(false, true)]).toEqual([plain, plain]);
  });
});

describe("dpc", () => {
  test("the corrector's logits", async () => {
    const { p, manifest } = models.dpc;
    const config = { ...manifest.config, conditions: manifest.conditions, depth: manifest.config.correctorDepth };
    const actual = await floats(gpu(), () => {
      const [tokens, attributes] = inputs("dpc", goldens.runs[0].tokens[0]);
      return corrector(p.at("corrector"), config)(tokens, 0.5, attributes);
    });
    expectClose(actual, goldens.logits.values.corrector, 1e-4);
  });

  test("exactly the level's number of tokens survives each round, and earlier survivors are revoked", async () => {
    const { result, remask } = await watch(gpu(), { remask: "tokens" }, () =>
      run("dpc", { steps: 3, rounds: 2, schedule: "full" }),
    );
    expect([remask.map((grid) => masksIn(grid)), result.networkCalls]).toEqual([[56, 56, 32, 32, 0, 0], 12]);
    expect(keptFrom(remask[2], remask[3])).toBe(false);
  });
});

describe("addp", () => {
  const logits =
    (tokens, picture, { p, manifest } = models.addp) =>
    () => {
      const pictures = fromPixels(gpu().upload(gridOf(picture).cells, [1, 64, 64]));
      return addp.network(p, manifest).forward(...inputs("addp", tokens), pictures);
    };

  test("the weights named pixels see which positions are reliable, and no ids", async () => {
    const { tokens } = goldens.logits;
    const others = tokens.map((id) => (id === MASK ? id : (id + 1) % MASK));
    const seen = (ids, model) => sampledLogits(gpu(), logits(ids, goldenPicture(), model));
    expect(await seen(others, models.pixels)).toEqual(await seen(tokens, models.pixels));
    expect(await seen(others, models.addp)).not.toEqual(await seen(tokens, models.addp));
  });

  test("logits", () => expectGoldenLogits(gpu(), "addp", logits(goldens.logits.tokens, goldenPicture())));

  test("pixels under a mask reach the logits, but only by way of reliable tokens", async () => {
    const smudged = goldenPicture();
    for (const y of range(8)) smudged.data.fill(0, 4 * (64 * (32 + y) + 16), 4 * (64 * (32 + y) + 24));
    expect(goldens.logits.tokens[4 * 8 + 2]).toBe(MASK);
    const both = async (tokens) => [
      await sampledLogits(gpu(), logits(tokens, goldenPicture())),
      await sampledLogits(gpu(), logits(tokens, smudged)),
    ];
    const [clean, changed] = await both(goldens.logits.tokens);
    expect(Math.max(...clean.map((value, i) => Math.abs(value - changed[i])))).toBeGreaterThan(0.01);
    const [blind, alsoBlind] = await both(Array(64).fill(MASK));
    expect(blind).toEqual(alsoBlind);
  });

  test("decoding a certain distribution is ordinary decoding", async () => {
    const tokens = goldens.runs[0].tokens[0];
    const { decode, decodeSoft } = models["grit-vq"].network;
    const certain = Float32Array.from({ length: 64 * MASK }, (_, i) =>
      Number(tokens[Math.floor(i / MASK)] === i % MASK),
    );
    expect(await floats(gpu(), () => decodeSoft(gpu().upload(certain, [1, 8, 8, MASK]), 1))).toEqual(
      await floats(gpu(), () => decode(gpu().upload(Uint32Array.from(tokens), [1, 8, 8]), 1)),
    );
  });

  test("reliable tokens stay, masks follow the schedule, and each step decodes once", async () => {
    const decodes = ["decode", "decodeSoft"].map((name) => vi.spyOn(models["grit-vq"].network, name));
    const { remask } = await watch(gpu(), { remask: "tokens" }, () =>
      run("addp", { steps: 4, schedule: "linear", guidance: 1 }),
    );
    expect(remask.map((grid) => masksIn(grid))).toEqual([48, 32, 16, 0]);
    expect(remask.slice(1).every((grid, i) => keptFrom(remask[i], grid))).toBe(true);
    expect(decodes.map((spy) => spy.mock.calls.length)).toEqual([1, 3]);
  });
});

describe("vq-lcmd", () => {
  test("logits", () =>
    expectGoldenLogits(gpu(), "vq-lcmd", () => {
      const noise = gaussian(gpu(), [1, 64, 32], { seed: 3, step: 0 });
      const { forward } = vqLcmd.network(models["vq-lcmd"].p, models["vq-lcmd"].manifest);
      return forward(add(noise, noise), goldens.logits.logSnr, ...inputs("vq-lcmd", Array(64).fill(MASK)));
    }));

  test("a step moves towards P·E, which is no row of E", async () => {
    const options = { steps: 1, guidance: 1, temperature: 1 };
    const seen = await watch(gpu(), { probabilities: "out", denoise: "clean" }, () => run("vq-lcmd", options));
    const P = seen.probabilities[1].subarray(27 * MASK);
    const E = rowsOf(models["vq-lcmd"].p.values("embeddings", MASK, 32), 32);
    const clean = seen.denoise[0].subarray(27 * 32, 28 * 32);
    expectClose(
      clean,
      range(32).map((d) => MASK * mean(E.map((row, k) => P[k] * row[d]))),
    );
    expect(Math.min(...E.map((row) => Math.hypot(...row.map((value, d) => value - clean[d]))))).toBeGreaterThan(0.05);
  });
});
