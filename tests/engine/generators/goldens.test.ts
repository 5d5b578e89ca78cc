/** The default pair against PyTorch, on every set of kernels. `python -m training.goldens` writes the expected values. */
import { beforeAll, expect, test } from "vitest";
import { decode, encode } from "../../../src/engine/calls/tokenize.ts";
import { crop, gridOf, imageOf } from "../../../src/engine/images/grid.ts";
import { mapTiles } from "../../../src/engine/images/tiles.ts";
import { fromPixels, toPixels } from "../../../src/engine/ops/elementwise.ts";
import goldens from "../../goldens.json";
import { expectGoldenLogits, goldenInputs } from "../../support/goldens.ts";
import { expectClose, floats, IN_FIREFOX, onEveryProfile } from "../../support/gpu.ts";
import { expectSamePixels, generateWith, imageFromRgb, paint, shipped } from "../../support/models.ts";

const { signal } = new AbortController();

onEveryProfile((gpu) => {
  let generator;
  let tokenizer;
  beforeAll(async () => {
    generator = await shipped(gpu(), "maskgit");
    tokenizer = await shipped(gpu(), "grit-vq");
  });

  test("logits", () =>
    expectGoldenLogits(gpu(), "maskgit", () => generator.network.prior(...goldenInputs(gpu(), generator))));

  test("the tokens of a whole run", async ({ skip }) => {
    // Top-k over 2,048 codes takes a lone thread 65,536 turns, and lavapipe ends its loops one turn sooner.
    skip(gpu().info.profile === "plain" && IN_FIREFOX);
    const { options, tokens } = goldens.runs[1];
    expect((await generateWith(gpu(), generator, tokenizer, options)).tokens.map((grid) => [...grid])).toEqual(tokens);
  });

  test.each([1, 2])("pixels at scale %i", async (scale) => {
    const code = { width: 64, height: 64, columns: 8, rows: 8, tokens: goldens.runs[0].tokens[0] };
    expectSamePixels(
      await gpu().run(() => decode(gpu(), tokenizer, code, scale, signal)),
      imageFromRgb(goldens.decoded[scale], 64 * scale),
    );
  });

  test("values at scale 4", async () => {
    const { stride, values } = goldens.large;
    const tokens = () => gpu().upload(Uint32Array.from(goldens.runs[0].tokens[0]), [1, 8, 8]);
    const picture = await floats(gpu(), () => tokenizer.network.decode(tokens(), 4));
    expectClose(
      picture.filter((_, i) => i % stride === 0),
      values,
      1e-4,
    );
  });

  test("encoded tokens", async () => {
    const { top, height, tokens } = goldens.encoded;
    const picture = imageOf(crop(gridOf(imageFromRgb(goldens.decoded[1], 64)), 0, top, 64, height));
    expect([...(await gpu().run(() => encode(gpu(), tokenizer, picture, signal))).tokens]).toEqual(tokens);
  });

  test.each([
    [168, 8],
    [8, 168],
  ])("tiles give exactly what one pass gives, at %i×%i", async (width, height) => {
    const { network } = tokenizer;
    const tiled = (input, size, tiling, layer, side) =>
      gpu().run(() => mapTiles(gpu(), input, size, { ...tiling, side }, layer, signal));
    const picture = gridOf(paint(width, height, (x, y) => [(x * y * 7) % 256, (x * 5) % 256, (y * 11) % 256]));
    const encoding = [
      picture,
      [width / 8, height / 8],
      { from: 8, to: 1, reach: network.reach.encode },
      (x) => network.encode(fromPixels(x)),
    ];
    const tokens = await tiled(...encoding, 99);
    expect(await tiled(...encoding, 8)).toEqual(tokens);
    const decoding = [
      tokens,
      [4 * width, 4 * height],
      { from: 1, to: 32, reach: network.reach.decode },
      (x) => toPixels(network.decode(x, 4)),
    ];
    expect(await tiled(...decoding, 8)).toEqual(await tiled(...decoding, 99));
  });
});
