import { describe, expect, test } from "vitest";
import { SmaltiError } from "../../src/index.ts";
import goldens from "../goldens.json";
import { expectFailure, growth, useEngine } from "../support/engine.ts";
import { imageFromRgb, paint } from "../support/models.ts";

const it = useEngine();
const quick = { steps: 2, seed: 1 };

describe("generating", () => {
  test("a seed fixes the pictures, and picture i is the same at any count", async () => {
    const [one, two, other] = await Promise.all(
      [quick, { ...quick, count: 2 }, { ...quick, seed: 2 }].map((options) => it.model.generate(options)),
    );
    expect(one.images.map(({ width, height }) => [width, height])).toEqual([[64, 64]]);
    expect([two.tokens[0], two.images[0].data]).toEqual([one.tokens[0], one.images[0].data]);
    expect(two.tokens[1]).not.toEqual(one.tokens[0]);
    expect(other.tokens[0]).not.toEqual(one.tokens[0]);
    expect((await it.tokenizer.decode(one.codes[0])).data).toEqual(one.images[0].data);
  });

  test("without a seed it picks one, and says which", async () => {
    const first = await it.model.generate({ steps: 1 });
    expect((await it.model.generate({ steps: 1, seed: first.seed })).tokens).toEqual(first.tokens);
  });

  test("progress and previews arrive in order before the result, and change nothing", async () => {
    const [progress, previews] = [[], []];
    const options = { steps: 4, seed: 3, scale: 2 };
    const result = await it.model.generate({
      ...options,
      onProgress: ({ step }) => progress.push(step),
      onPreview: (preview) => previews.push(preview),
    });
    expect([progress, result.networkCalls]).toEqual([[1, 2, 3, 4], 4]);
    const decidedAfter = { 1: 5, 2: 19, 3: 40, 4: 64 };
    expect(previews.map(({ decided }) => decided[0].reduce((a, b) => a + b))).toEqual(
      previews.map(({ step }) => decidedAfter[step]),
    );
    expect([previews[0].step, previews.at(-1).step, previews[0].images[0].width]).toEqual([1, 4, 128]);
    expect(previews.at(-1).images[0].data).toEqual(result.images[0].data);
    expect((await it.model.generate(options)).images[0].data).toEqual(result.images[0].data);
  });

  test("a second picture allocates and compiles nothing, reads back once, and fits in 64 MB", async () => {
    const options = { steps: 3, scale: 2, condition: { style: "dylan" } };
    await it.model.generate(options);
    expect(await growth(it.engine, () => it.model.generate(options))).toMatchObject({
      allocatedBytes: 0,
      allocations: 0,
      compilations: 0,
      readbacks: 1,
    });
    expect(await growth(it.engine, () => it.model.generate({ ...options, onPreview() {} }))).toMatchObject({
      allocations: 0,
      compilations: 0,
    });
    expect((await it.engine.stats()).allocatedBytes).toBeLessThan(64e6);
  });

  test("cancelling rejects with the reason, stops the work and leaks nothing", async () => {
    const whole = await growth(it.engine, () => it.model.generate(quick));
    const [controller, reason] = [new AbortController(), new Error("enough")];
    const cut = await growth(it.engine, async () => {
      await expect(
        it.model.generate({ steps: 64, signal: controller.signal, onProgress: () => controller.abort(reason) }),
      ).rejects.toBe(reason);
      await it.model.generate(quick);
    });
    expect(cut.dispatches).toBeLessThan(5 * whole.dispatches);
    expect(cut.allocatedBytes).toBe(0);
    await expect(it.model.generate({ signal: controller.signal })).rejects.toBe(reason);
  });

  test("a callback that throws ends only its own call", async () => {
    const fault = new Error("mine");
    const onPreview = () => {
      throw fault;
    };
    await expect(it.model.generate({ ...quick, onPreview })).rejects.toBe(fault);
    expect((await it.model.generate(quick)).images).toHaveLength(1);
  });

  test.each([
    [{ step: 3 }, /no option "step".*steps/],
    [{ steps: 0 }, /steps must be an integer from 1/],
    [{ count: 65 }, /count.*to 64, not 65/],
    [{ seed: 1.5 }, /seed must be an integer/],
    [{ guidance: Number.NaN }, /guidance.*not NaN/],
    [{ topP: "0.9" }, /topP.*not "0.9"/],
    [{ scale: 3 }, /Use one of: 1, 2/],
    [{ condition: { background: "plaid" } }, /blue, pink/],
    [{ condition: { style: "openPeeps", hair: "red" } }, /Leave hair open/],
    [{ onPreview: 3 }, /must be a function/],
    [{ signal: new AbortController() }, /AbortSignal/],
    [{ steps: () => 3 }, /cannot be sent/],
    [{ variation: 0.5 }, /Pass that picture as image/],
    [{ image: new ImageData(1, 1) }, /mask, variation, change/],
    [{ image: new ImageData(1, 1), change: { hair: "red", skin: "tan" } }, /one attribute/],
    [null, /must be an object/],
  ])("%j is refused before any GPU work", async (options, message) => {
    const { dispatches } = await growth(it.engine, () =>
      expectFailure(it.model.generate(options), "INVALID_OPTION", message),
    );
    expect(dispatches).toBe(0);
    await expect(it.model.generate(options)).rejects.toBeInstanceOf(SmaltiError);
  });
});

describe("editing", () => {
  const differing = (a, b) => [...a.keys()].filter((i) => a[i] !== b[i]);
  const pixels = (image) => new Uint32Array(image.data.buffer);

  test.each([64, 128])(
    "at %i px, pixels outside the mask come back exactly, also where it cuts a token",
    async (side) => {
      const image = paint(side, side, (x, y) => [(x * y) % 256, 3 * x, 2 * y]);
      const inside = (x, y) => x >= 0.2 * side && x < 0.45 * side && y >= 0.3 * side && y < 0.33 * side;
      const mask = paint(side, side, (x, y) => (inside(x, y) ? [255, 255, 255] : [0, 0, 0]));
      const previews = [];
      const { images } = await it.model.generate({
        seed: 1,
        image,
        mask,
        onPreview: (preview) => previews.push(preview),
      });
      const painted = [...pixels(image).keys()].filter((i) => inside(i % side, Math.floor(i / side)));
      expect(differing(pixels(images[0]), pixels(image))).toEqual(painted);
      expect(previews[0].steps).toBe(3); // One for each token that the mask touches.
    },
  );

  test("an empty mask changes nothing", async () => {
    const image = imageFromRgb(goldens.decoded[2], 128);
    const { images, networkCalls } = await it.model.generate({ image, mask: new ImageData(5, 5) });
    expect([images[0].data, networkCalls]).toEqual([image.data, 0]);
  });

  test("a variation redraws at most its share of the tokens, and other ones in each picture", async () => {
    const image = paint(64, 64, (x, y) => [(x * y) % 256, 4 * x, 4 * y]);
    const original = (await it.tokenizer.encode(image)).tokens;
    const [a, b] = (await it.model.generate({ ...quick, image, variation: 0.25, count: 2 })).tokens.map((tokens) =>
      differing(tokens, original),
    );
    for (const changed of [a, b]) expect(changed.length).toSatisfy((length) => length > 8 && length <= 16);
    expect(a).not.toEqual(b);
  });

  test("changing the background turns it pink and keeps the face's tokens", async () => {
    const image = imageFromRgb(goldens.decoded[1], 64); // Its background is blue.
    const original = (await it.tokenizer.encode(image)).tokens;
    const { images, tokens } = await it.model.generate({ image, change: { background: "pink" }, seed: 1, steps: 6 });
    const [red, green, blue] = images[0].data.subarray(4 * (64 * 61 + 2));
    expect(Math.hypot(red - 0xff, green - 0xc4, blue - 0xd6)).toBeLessThan(20);
    for (const position of [35, 36, 43, 44]) expect(tokens[0][position]).toBe(original[position]);
  });
});
