import { expect, test } from "vitest";
import goldens from "../goldens.json";
import { saved } from "../support/canvas.ts";
import { expectFailure, useEngine } from "../support/engine.ts";
import { imageFromRgb, paint } from "../support/models.ts";

const it = useEngine();
const gradient = (width, height) =>
  paint(width, height, (x, y) => [40 + (150 * x) / width, 60 + (120 * y) / height, 120]);

test("a Blob, an ImageBitmap and an ImageData give the same code, which is plain data", async () => {
  const image = gradient(24, 16);
  const bitmap = await createImageBitmap(image);
  const code = await it.tokenizer.encode(image);
  expect(code).toMatchObject({ version: 1, width: 24, height: 16, columns: 3, rows: 2, bits: 66 });
  expect([await it.tokenizer.encode(await saved(image)), await it.tokenizer.encode(bitmap), bitmap.width]).toEqual([
    code,
    code,
    24,
  ]);
  const stored = JSON.parse(JSON.stringify({ ...code, tokens: [...code.tokens] }));
  expect((await it.tokenizer.decode(stored)).data).toEqual((await it.tokenizer.decode(code)).data);
});

test.each([
  [1, 1],
  [13, 7],
  [403, 9],
])(
  "a %i×%i picture comes back at its size, as if its edges had been extended to whole tokens",
  async (width, height) => {
    const picture = gradient(width, height);
    const extended = paint(8 * Math.ceil(width / 8), 8 * Math.ceil(height / 8), (x, y) => {
      const at = 4 * (Math.min(y, height - 1) * width + Math.min(x, width - 1));
      return picture.data.subarray(at, at + 4);
    });
    const own = await it.tokenizer.roundTrip(picture);
    const whole = await it.tokenizer.roundTrip(extended);
    const inside = (_, i) => (i >> 2) % extended.width < width && (i >> 2) / extended.width < height;
    expect(own.code.tokens).toEqual(whole.code.tokens);
    expect([own.reconstruction.width, own.reconstruction.data]).toEqual([
      width,
      whole.reconstruction.data.filter(inside),
    ]);
    expect(await it.tokenizer.decode(own.code, { scale: 2 })).toMatchObject({ width: 2 * width, height: 2 * height });
  },
);

test("the round trip reports the PSNR of its own pictures", async () => {
  const { original, reconstruction, psnr } = await it.tokenizer.roundTrip(imageFromRgb(goldens.decoded[2], 128), {
    maxSide: 64,
  });
  const squares = original.data.reduce((sum, byte, i) => sum + (byte - reconstruction.data[i]) ** 2, 0);
  expect(original.width).toBe(64);
  expect(psnr).toBeCloseTo(20 * Math.log10(255 / Math.sqrt(squares / (64 * 64 * 3))), 6);
});

test("a code whose picture would pass 2²⁸ pixels is refused at once", async () => {
  const sizes = { width: 8192, height: 2056, columns: 1024, rows: 257 };
  const code = { ...(await it.tokenizer.encode(gradient(8, 8))), ...sizes, tokens: new Uint32Array(1024 * 257) };
  await expectFailure(it.tokenizer.decode(code, { scale: 4 }), "LIMIT_EXCEEDED", /32768×8224.*smaller scale/);
});

test("transparency goes onto white", async () => {
  const clear = new ImageData(8, 8);
  for (const picture of [clear, await saved(clear)])
    expect(new Set((await it.tokenizer.roundTrip(picture)).original.data)).toEqual(new Set([255]));
});

test("EXIF orientation is honoured, also when shrinking", async () => {
  const halves = paint(64, 32, (x) => (x < 32 ? [255, 0, 0] : [0, 0, 255]));
  const jpeg = await saved(halves, "image/jpeg");
  // An APP1 segment with one entry: orientation 6, a quarter turn clockwise.
  const segment = "ffe10022 457869660000 4d4d002a00000008 0001 011200030000000100060000 00000000";
  const exif = Uint8Array.from(segment.match(/\w\w/g), (byte) => Number.parseInt(byte, 16));
  const turned = new Blob([jpeg.slice(0, 2), exif, jpeg.slice(2)]);
  const { original } = await it.tokenizer.roundTrip(turned, { maxSide: 32 });
  expect([original.width, original.height, original.data[0] > 200, original.data.at(-2) > 200]).toEqual([
    16,
    32,
    true,
    true,
  ]);
});

test("what is not a picture is refused", async () => {
  await expectFailure(
    it.tokenizer.encode(new File(["hello"], "notes.png")),
    "INVALID_IMAGE",
    /"notes.png" is not a picture/,
  );
  await expectFailure(it.tokenizer.encode("cat.png"), "INVALID_IMAGE", /must be a Blob/);
});

test.each([
  [{ version: 2 }, /version/],
  [{ vocabulary: "other" }, /other weights/],
  [{ width: 800 }, /sizes/],
  [{ tokens: [2048] }, /from 0 to 2047/],
  [{ tokens: [] }, /needs 1 tokens/],
])("a code with %j is refused", async (changes, message) => {
  await expectFailure(
    it.tokenizer.decode({ ...(await it.tokenizer.encode(gradient(8, 8))), ...changes }),
    "INVALID_CODE",
    message,
  );
});
