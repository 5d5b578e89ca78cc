/** Against diffusers and transformers, on the seeded checkpoints of training/published. */
import { describe, expect, inject, test } from "vitest";
import { decode, encode } from "../../../src/engine/calls/tokenize.ts";
import { compareNetworks, errorOf, expectedOf, loadCase } from "../../support/compare.ts";
import { useGpu } from "../../support/gpu.ts";
import { expectSamePixels, generateWith, paint } from "../../support/models.ts";

const hub = inject("hub");
const cases = inject("cases");
const { signal } = new AbortController();
/** Both sides add in f32, in different orders. */
const TOLERANCE = 1e-4;

function imageOf({ shape: [, height, width], values }, i = 0, toUnit = (value) => value) {
  const at = (x, y) => 3 * ((i * height + y) * width + x);
  return paint(width, height, (x, y) =>
    [...values.subarray(at(x, y), at(x, y) + 3)].map((value) => 255 * toUnit(value)),
  );
}
const signed = (value) => value / 2 + 0.5;

describe.each([
  ["software", cases],
  ["hardware", cases.filter(({ name }) => ["amused-odd", "dit-int4"].includes(name))],
])("%s profile", (profile, chosen) => {
  const gpu = useGpu({ profile, baseline: profile === "hardware" });

  test.each(chosen)("$name matches, network by network and in whole runs", async (own) => {
    const loaded = await loadCase(gpu(), hub, own);
    const expected = await expectedOf(hub, own.name);
    const { generator, tokenizer } = loaded;
    for await (const [network, error] of compareNetworks(gpu(), loaded, expected, own))
      expect(error, network).toBeLessThan(TOLERANCE);
    if (expected.ids) expect(own.texts.flatMap(generator.network.tokenize)).toEqual([...expected.ids.values]);

    for (const [i, options] of own.runs.entries()) {
      const { tokens, images } = await generateWith(gpu(), generator, tokenizer, options);
      const all = tokens.flatMap((list) => [...list]);
      if (tokenizer.network.codes) expect(all).toEqual([...expected[`${i}.tokens`].values]);
      else expect(errorOf(all, expected[`${i}.tokens`].values)).toBeLessThan(TOLERANCE);
      for (const [n, image] of images.entries()) expectSamePixels(image, imageOf(expected[`${i}.images`], n));
    }

    const code = await gpu().run(() => encode(gpu(), tokenizer, imageOf(expected.picture, 0, signed), signal));
    expect(errorOf(code.tokens, expected.code.values)).toBeLessThan(TOLERANCE);
    expectSamePixels(
      await gpu().run(() => decode(gpu(), tokenizer, code, 1, signal)),
      imageOf(expected.decoded, 0, signed),
    );
    await loaded.release();
  });
});
