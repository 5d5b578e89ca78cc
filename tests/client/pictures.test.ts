/** Pictures as people save them. tests/support/saved-pictures.ts writes them. */
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { rasterise } from "../../src/client/svg.ts";
import { centralSquare, drawSvgWith, readPicture, within } from "../../src/engine/images/pictures.ts";
import { createEngine } from "../../src/index.ts";
import { expectFailure } from "../support/engine.ts";
import { fetchBytes } from "../support/models.ts";
import { mean, range } from "../support/reference.ts";

const bytesOf = (name) => fetchBytes(inject("pictures") + name);
/** Each has a name and a type that are wrong. */
const file = async (name) => new File([await bytesOf(name)], "holiday.txt", { type: "text/plain" });
const read = async (name, framing = within(Infinity)) => readPicture(await file(name), framing);
const distance = (a, b) => mean(Array.from(a.data, (byte, i) => Math.abs(byte - b.data[i])));

let engine;
beforeAll(async () => {
  drawSvgWith(rasterise);
  engine = await createEngine({ weightsUrl: "/weights/" });
});
afterAll(() => engine.dispose());

const EXACT = [
  "palette.png",
  "deep.png",
  "alpha.png",
  "alpha.webp",
  "alpha.avif",
  "alpha.gif",
  "plain.bmp",
  "sized.svg",
  "boxed.svg",
];
const ROUNDED = ["progressive.jpg", "p3.png", ...range(8).map((i) => `turned-${i + 1}.jpg`)];

// Inks cannot make every colour of a screen, so CMYK comes back a little off.
test.each([
  ...EXACT.map((name) => [name, 0]),
  ...ROUNDED.map((name) => [name, 1]),
  ["cmyk.jpg", 8],
  ["grey.jpg", 1, "grey.png"],
])("%s gives what its clean twin gives, whole and cropped", async (name, tolerance, twin = "clean.png") => {
  for (const framing of [within(Infinity), centralSquare(() => 16)]) {
    const own = await read(name, framing);
    const clean = await read(twin, framing);
    expect([own.width, own.height]).toEqual([clean.width, clean.height]);
    expect(distance(own, clean)).toBeLessThanOrEqual(tolerance);
  }
});

test("a photograph of 48 megapixels is read shrunk, and whole", async () => {
  const clean = await read("clean.png");
  expect(distance(await read("48-megapixels.jpg", within(48)), clean)).toBeLessThan(2);
  const { width, height, data } = await read("48-megapixels.jpg");
  const at = (x, y) =>
    [...data.subarray(4 * (y * width + x), 4 * (y * width + x + 1))].map((byte) => Math.round(byte / 16));
  expect([width, height, at(9, 9), at(8400, 9), at(9, 5600), at(8400, 5600)]).toEqual([
    8485,
    5657,
    [13, 4, 3, 16],
    [4, 10, 5, 16],
    [4, 5, 12, 16],
    [16, 16, 16, 16],
  ]);
});

test("the worker has its page draw SVG", async () => {
  const tokenizer = await engine.loadTokenizer("l-dae");
  expect(await tokenizer.encode(await file("boxed.svg"))).toEqual(await tokenizer.encode(await file("clean.png")));
});

const text = (contents) => Uint8Array.from(contents, (character) => character.charCodeAt(0));

test.each([
  [() => text("\0\0\0\x18ftypheic\0\0\0\0mif1heic"), /"holiday.jpg".*its format is HEIC. Save it as/],
  [() => bytesOf("scan.tiff"), /TIFF/],
  [() => text("%PDF-1.7"), /PDF/],
  [() => text("<!doctype html><html><svg></svg></html>"), /HTML/],
  [() => text("Dear all,"), /is not a picture/],
  [() => text(""), /is empty/],
  [() => text("<svg><rect"), /damaged SVG/],
  [async () => (await bytesOf("clean.png")).slice(0, 50), /damaged PNG/],
  [async () => (await bytesOf("progressive.jpg")).slice(0, 200), /damaged JPEG/],
])("what cannot be read is named (%#)", async (contents, message) =>
  expectFailure(readPicture(new File([await contents()], "holiday.jpg"), within(64)), "INVALID_IMAGE", message),
);

test("a header that asks for too many pixels is refused before they are decoded", async () => {
  async function claiming(side) {
    const bytes = await bytesOf("clean.png"); // Its checksum is now wrong, so a decoder would call it damaged.
    for (const at of [16, 20]) new DataView(bytes.buffer).setUint32(at, side);
    return new Blob([bytes]);
  }
  await expectFailure(
    readPicture(await claiming(50_000), within(64)),
    "LIMIT_EXCEEDED",
    /50000×50000.*Shrink it first/,
  );
  await expectFailure(readPicture(await claiming(9000), within(Infinity)), "LIMIT_EXCEEDED", /maxSide/);
  await expectFailure(read("vast.svg", within(64)), "LIMIT_EXCEEDED", /90000×60000/);
});
