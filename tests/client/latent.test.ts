import { beforeAll, describe, expect, test } from "vitest";
import { reactive } from "vue";
import { psnr } from "../../src/engine/images/psnr.ts";
import { keepsTheContract } from "../support/contract.ts";
import { expectFailure, growth, useEngine } from "../support/engine.ts";
import { goldenPicture } from "../support/goldens.ts";
import { fetchBytes, paint } from "../support/models.ts";
import { range } from "../support/reference.ts";

const it = useEngine();
const models = {};
const tokenizers = {};
beforeAll(async () => {
  for (const id of ["mar", "dit", "rae"]) models[id] = await it.engine.loadGenerator(id);
  for (const id of ["l-detok", "ssdd", "epsilon-vae", "rae", "l-dae"])
    tokenizers[id] = await it.engine.loadTokenizer(id);
});
const wanted = { seed: 2, condition: { style: "miniavs", background: "pink" } };

describe.each([
  ["mar", { steps: 4, headSteps: 3 }],
  ["dit", { steps: 4 }],
  ["rae", { steps: 6 }],
])("%s", (id, few) => keepsTheContract(it, id, few));

describe("another decoder", () => {
  const few = { ...wanted, steps: 2 };

  test.each(["ssdd", "epsilon-vae"])("%s draws the same latents, as its tokenizer would", async (decoder) => {
    const own = await models.dit.generate(few);
    const other = await models.dit.generate({ ...few, decoder });
    expect(other.codes).toEqual(own.codes);
    expect(other.images[0].data).not.toEqual(own.images[0].data);
    expect((await tokenizers[decoder].decode(own.codes[0])).data).toEqual(other.images[0].data);
  });

  test("can be chosen when loading, is enlarged to a scale that it lacks, and leaves with its model", async () => {
    await tokenizers.ssdd.dispose();
    const { allocatedBytes } = await growth(it.engine, async () => {
      const model = await it.engine.loadGenerator("dit", { decoder: "ssdd" });
      expect(model.options.decoder).toMatchObject({ default: "ssdd", values: ["l-detok", "ssdd", "epsilon-vae"] });
      const [byDefault, byName] = [{}, { decoder: "ssdd" }].map((own) => model.generate({ ...few, ...own, scale: 2 }));
      expect((await byDefault).images[0].width).toBe(128);
      expect((await byDefault).images[0].data).toEqual((await byName).images[0].data);
      await model.dispose();
    });
    expect(allocatedBytes).toBeLessThanOrEqual(0);
    tokenizers.ssdd = await it.engine.loadTokenizer("ssdd");
  });

  test("is refused where it does not fit", async () => {
    await expectFailure(models.mar.generate({ decoder: "grit-vq" }), "INVALID_OPTION", /l-detok, ssdd, epsilon-vae/);
    await expectFailure(models.rae.generate({ decoder: "ssdd" }), "INVALID_OPTION", /no option "decoder"/);
    await expectFailure(it.engine.loadGenerator("maskgit", { decoder: "ssdd" }), "INVALID_OPTION", /decoder cannot be/);
  });
});

test.each(["l-detok", "ssdd", "epsilon-vae"])("%s keeps a picture's own size", async (id) => {
  const picture = paint(45, 27, (x, y) => [5 * x, 9 * y, 120]);
  const { code, reconstruction, psnr } = await tokenizers[id].roundTrip(picture);
  expect(code).toMatchObject({ columns: 6, rows: 4, channels: 16, bits: 6 * 4 * 16 * 32 });
  expect([reconstruction.width, reconstruction.height, psnr > 25]).toEqual([45, 27, true]);
});

test.each(["ssdd", "epsilon-vae"])("%s's seed changes detail, and not the picture", async (id) => {
  const code = await tokenizers[id].encode(goldenPicture());
  const a = await tokenizers[id].decode(code);
  const b = await tokenizers[id].decode(code, { seed: 1 });
  expect(a.data).not.toEqual(b.data);
  expect(psnr(a, b)).toBeGreaterThan(28);
  await expectFailure(tokenizers[id].decode(code, { steps: 0 }), "INVALID_OPTION", /steps must be/);
});

test("a continuous code is not taken on trust", async () => {
  const tokenizer = tokenizers["l-detok"];
  const code = await tokenizers["l-detok"].encode(goldenPicture());
  for (const change of [
    { channels: 8 },
    { channels: undefined },
    { tokens: code.tokens.slice(1) },
    { tokens: code.tokens.with(5, Number.NaN) },
    { tokens: code.tokens.with(5, 1e30) },
    { tokens: new Uint32Array(code.tokens.length) },
  ])
    await expectFailure(tokenizer.decode({ ...code, ...change }), "INVALID_CODE");
  await expectFailure(tokenizers["l-dae"].decode(code), "INVALID_CODE", /other weights/);
  await expectFailure(tokenizer.decode(code, { seed: 1 }), "INVALID_OPTION", /no option "seed"/);
  expect((await tokenizer.decode({ ...code, tokens: [...code.tokens] })).data).toEqual(
    (await tokenizer.decode(code)).data,
  );
});

describe("a generator refuses a tokenizer", () => {
  const folder = async (id, prefix, change = (manifest) => manifest) => {
    const manifest = change(await (await fetch(`/weights/${id}/manifest.json`)).json());
    const weights = await fetchBytes(`/weights/${id}/model.safetensors`);
    return [
      new File([JSON.stringify(manifest)], `${prefix}manifest.json`),
      new File([weights], `${prefix}model.safetensors`),
    ];
  };

  test.each([
    ["rae", "l-detok", "length of code vector"],
    ["dit", "rae-tokenizer", "arrangement of tokens"],
    ["dit", "grit-vq", "number of codes"],
  ])("%s on %s: %s", async (id, other, problem) => {
    const named = (manifest) => ({ ...manifest, vocabulary: "same", tokenizer: manifest.tokenizer && "own" });
    const files = [...(await folder(id, "", named)), ...(await folder(other, "own/", named))];
    await expectFailure(it.engine.loadGenerator(files), "INVALID_MODEL", RegExp(problem));
  });
});

describe("rae's encoder", () => {
  test("is asked for only when encoding, and a failure names it", async () => {
    const tokenizer = await it.engine.loadTokenizer("rae", { encoder: "/nowhere/" });
    await expectFailure(
      tokenizer.encode(goldenPicture()),
      "DOWNLOAD_FAILED",
      /nowhere\/model.safetensors.*facebook\/dinov2-small/,
    );
    await tokenizer.dispose();
  });

  test("must be the published file", async () => {
    const load = (id, encoder) => it.engine.loadTokenizer(id, { encoder });
    await expectFailure(
      load("rae", [new File([], "config.json")]),
      "INVALID_MODEL",
      /no model.safetensors.*dinov2-small/,
    );
    await expectFailure(load("rae", "dinov2"), "INVALID_OPTION", /must be a folder/);
    await expectFailure(load("l-detok", "/dinov2/"), "INVALID_OPTION", /its own encoder/);
    const wrong = await load("rae", [new File([new Uint8Array(99)], "model.safetensors")]);
    await expectFailure(wrong.encode(goldenPicture()), "CORRUPT_WEIGHTS", /99 of 88249960 bytes.*dinov2-small/);
    await wrong.dispose();
  });
});

describe("l-dae", () => {
  test("undoes most of the noise that it adds", async () => {
    const { original, noisy, denoised } = await tokenizers["l-dae"].denoise(goldenPicture(), {
      sigma: 0.5,
      addNoise: true,
    });
    expect(psnr(denoised, original)).toBeGreaterThan(psnr(noisy, original) + 3);
  });

  test("cleans a picture whose pixels are noisy", async () => {
    const clean = goldenPicture();
    const grain = (i) => (i % 4 === 3 ? 0 : 60 * Math.sin(i * i));
    const grainy = new ImageData(
      clean.data.map((byte, i) => byte + grain(i)),
      64,
    );
    expect(psnr((await tokenizers["l-dae"].denoise(grainy)).denoised, clean)).toBeGreaterThan(psnr(grainy, clean) + 3);
  });

  test("ranks a picture itself first, and its reconstruction next, over more than one batch", async () => {
    const picture = goldenPicture();
    const others = range(17).map((k) => paint(20 + k, 30, (x, y) => [15 * k, 8 * x, 8 * y]));
    const candidates = [...others, (await it.tokenizer.roundTrip(picture)).reconstruction, picture];
    const matches = await tokenizers["l-dae"].findSimilar(picture, candidates);
    expect(matches.slice(0, 2).map(({ index }) => index)).toEqual([18, 17]);
    expect(matches[0].similarity).toBeCloseTo(1, 5);
    expect(matches).toHaveLength(19);
    expect(await tokenizers["l-dae"].features(picture)).toHaveLength(128);
  });

  test("finds a bitmap among its own candidates, kept in Vue's state", async () => {
    const bitmap = await createImageBitmap(goldenPicture());
    const [best] = await tokenizers["l-dae"].findSimilar(bitmap, reactive([new ImageData(9, 9), bitmap]));
    expect(best).toEqual({ index: 1, similarity: expect.closeTo(1, 5) });
  });

  test("counts the candidates before it copies any", () => {
    const uncopiable = () => {};
    const call = tokenizers["l-dae"].findSimilar(goldenPicture(), Array(10_001).fill(uncopiable));
    return expectFailure(call, "INVALID_OPTION", /at most 10000/);
  });

  test("is the tokenizer that the others name, and names a bad candidate", async () => {
    for (const { id, tools = [] } of it.engine.catalog.tokenizers)
      if (tokenizers[id]) expect(tokenizers[id].tools).toEqual(tools);
    await expectFailure(it.tokenizer.denoise(goldenPicture()), "INVALID_OPTION", /does not offer denoise.*l-dae/);
    const find = (candidates) => tokenizers["l-dae"].findSimilar(goldenPicture(), candidates);
    await expectFailure(find([goldenPicture(), "text"]), "INVALID_IMAGE", /candidates\[1\]/);
    await expectFailure(find(goldenPicture()), "INVALID_OPTION", /array/);
    expect(await find([])).toEqual([]);
  });
});
