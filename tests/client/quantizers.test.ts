import { beforeAll, describe, expect, test } from "vitest";
import { shrink } from "../../src/engine/images/pictures.ts";
import { psnr } from "../../src/engine/images/psnr.ts";
import { readTokenFile, writeTokenFile } from "../../src/ui/studio/files/tokens.ts";
import { keepsTheContract } from "../support/contract.ts";
import { expectFailure, useEngine } from "../support/engine.ts";
import { goldenPicture } from "../support/goldens.ts";
import { fetchBytes, paint } from "../support/models.ts";

const it = useEngine();
const tokenizers = {};
beforeAll(async () => {
  for (const id of ["rvq", "wetok", "bld", "mvq"]) tokenizers[id] = await it.engine.loadTokenizer(id);
});
const stripes = () => paint(45, 27, (x, y) => [5 * x, 9 * y, 120 + 80 * Math.sin(x / 2)]);

describe.each([
  ["resgen", { steps: 5 }],
  ["wetok", {}],
  ["bld", { steps: 4 }],
  ["mvq", {}],
])("%s", (id, few) => keepsTheContract(it, id, few));

test.each([
  ["rvq", { width: 45, columns: 6, rows: 4, depth: 8, bits: 24 * 64 }],
  ["wetok", { width: 45, columns: 6, rows: 4, depth: 5, bits: 24 * 40 }],
  ["bld", { width: 45, columns: 6, rows: 4, depth: 4, bits: 24 * 32 }],
  ["mvq", { width: 64, columns: 9, rows: 1, bits: 4 * 7 + 7 + 28 }],
])("%s's code has its true bits, and reopens from a file", async (id, sizes) => {
  const { code, reconstruction } = await tokenizers[id].roundTrip(stripes());
  expect(code).toMatchObject(sizes);
  const { code: reopened } = await readTokenFile(writeTokenFile({ tokenizer: id, code }));
  expect((await tokenizers[id].decode(reopened)).data).toEqual(reconstruction.data);
  for (const change of [
    { depth: 9 },
    { depth: 0 },
    { depth: code.depth ? undefined : 1 },
    { tokens: code.tokens.slice(1) },
    { tokens: code.tokens.with(2, tokenizers[id].codes) },
  ])
    await expectFailure(tokenizers[id].decode({ ...code, ...change }), "INVALID_CODE");
});

test("other weights refuse a code, whatever vocabulary their manifest claims, unless they replace its maker", async () => {
  const manifest = await (await fetch("/weights/bld-tokenizer/manifest.json")).json();
  const weights = await fetchBytes("/weights/bld-tokenizer/model.safetensors");
  weights[weights.length - 1] ^= 1;
  manifest.files[0].sha256 = new Uint8Array(await crypto.subtle.digest("SHA-256", weights)).toHex();
  const load = (more) =>
    it.engine.loadTokenizer([
      new File([JSON.stringify({ ...manifest, ...more })], "manifest.json"),
      new File([weights], "model.safetensors"),
    ]);
  const other = await load();
  const code = await tokenizers.bld.encode(stripes());
  await expectFailure(other.decode(code), "INVALID_CODE", /other weights/);
  await expectFailure(tokenizers.wetok.decode(code), "INVALID_CODE", /other weights/);
  const heir = await load({ replaces: [code.weights] });
  expect((await heir.decode(code)).width).toBe(code.width);
});

test("each of rvq's depths adds bits and quality, and a shallow code is the start of a deep one", async () => {
  const trips = await Promise.all([1, 3, 8].map((depth) => tokenizers.rvq.roundTrip(stripes(), { depth })));
  expect(trips.map(({ code }) => code.bits)).toEqual([192, 576, 1536]);
  expect([trips[0].psnr < trips[1].psnr, trips[1].psnr < trips[2].psnr]).toEqual([true, true]);
  expect((await tokenizers.rvq.decode(trips[2].code, { depth: 3 })).data).toEqual(trips[1].reconstruction.data);
  expect((await tokenizers.rvq.decode(trips[1].code)).data).toEqual(trips[1].reconstruction.data);
  await expectFailure(tokenizers.rvq.decode(trips[2].code, { depth: 9 }), "INVALID_OPTION", /from 1 to 8/);
});

test("wetok's seed changes detail, and not the layout", async () => {
  const code = await tokenizers.wetok.encode(goldenPicture());
  const [a, b] = await Promise.all([0, 1].map((seed) => tokenizers.wetok.decode(code, { seed })));
  expect(a.data).not.toEqual(b.data);
  expect(psnr(shrink(a, 8), shrink(b, 8))).toBeGreaterThan(40);
});

test("bld draws its bits by the seed, unless it is told not to", async () => {
  const bits = async (options) => (await tokenizers.bld.encode(goldenPicture(), options)).tokens;
  expect(await bits({ seed: 1 })).toEqual(await bits({ seed: 1 }));
  expect(await bits({ seed: 1 })).not.toEqual(await bits({ seed: 2 }));
  await expectFailure(bits({ sample: false, seed: 1 }), "INVALID_OPTION", /seed cannot be set/);
  await expectFailure(tokenizers.rvq.encode(stripes(), { seed: 1 }), "INVALID_OPTION", /no option "seed"/);
});

describe("mvq", () => {
  test("a new mask changes the picture and no code, and the same mask repeats it", async () => {
    const { vary, decode } = tokenizers.mvq;
    const code = await tokenizers.mvq.encode(goldenPicture());
    const [a, again, b] = await Promise.all([1, 1, 2].map((seed) => vary(code, { seed })));
    expect([a.tokens.slice(0, 5), again]).toEqual([code.tokens.slice(0, 5), a]);
    expect((await decode(a)).data).not.toEqual((await decode(b)).data);
    const { tokens, networkCalls } = await (await it.engine.loadGenerator("mvq")).generate({
      image: goldenPicture(),
      layout: 5,
      seed: 1,
    });
    expect([tokens[0].slice(0, 5), networkCalls]).toEqual([code.tokens.slice(0, 5), 0]);
    expect(tokens[0]).not.toEqual(code.tokens);
  });

  test("a correction moves from one picture onto another", async () => {
    const [from, onto] = await Promise.all([stripes(), goldenPicture()].map((own) => tokenizers.mvq.encode(own)));
    const { tokens } = await tokenizers.mvq.moveCorrection(from, onto);
    expect([...tokens]).toEqual([...onto.tokens.slice(0, 4), ...from.tokens.slice(4)]);
    const foreign = await tokenizers.rvq.encode(stripes());
    await expectFailure(tokenizers.mvq.moveCorrection(foreign, onto), "INVALID_CODE", /other weights/);
    await expectFailure(tokenizers.rvq.vary(foreign), "INVALID_OPTION", /does not offer correction.*mvq/);
  });
});
