/** Masks as paint programs and other tools save them. */
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { centralPart } from "../../../src/engine/calls/diffusion/size.ts";
import { readRepainting } from "../../../src/engine/calls/editing/inpaint.ts";
import { centralSquare } from "../../../src/engine/images/pictures.ts";
import { drawing, saved } from "../../support/canvas.ts";
import { expectFailure } from "../../support/engine.ts";
import { paint } from "../../support/models.ts";
import { range } from "../../support/reference.ts";

const WHITE = [255, 255, 255];
const BLACK = [0, 0, 0];
const RED = [255, 0, 0];
const CLEAR = [0, 0, 0, 0];

const colourAt = (x, y) => [(x * y) % 256, 3 * x, 2 * y];
const photograph = paint(64, 64, colourAt);
const inStroke = (x, y) => x >= 16 && x < 40 && y >= 8 && y < 24;
const inSecond = (x, y) => x >= 48 && x < 56 && y >= 16 && y < 48;
const pixelsWhere = (inside) => range(64 * 64).filter((i) => inside(i % 64, i >> 6));
const stroke = (brush, ground) => paint(64, 64, (x, y) => (inStroke(x, y) ? brush : ground));

async function repainted(mask, image = photograph, framing = centralSquare(() => 64)) {
  const { painted } = await readRepainting({ image, mask }, framing);
  return [...painted.keys()].filter((i) => painted[i]);
}

describe.each([
  ["an ImageData", (mask) => mask],
  ["a bitmap", (mask) => createImageBitmap(mask)],
  ["a PNG", (mask) => saved(mask)],
])("as %s", (_, form) => {
  test.each([
    ["white on black", WHITE, BLACK],
    ["white on clear", WHITE, CLEAR],
    ["black on clear", BLACK, CLEAR],
    ["red on clear", RED, CLEAR],
    ["white at 40% on clear", [...WHITE, 102], CLEAR],
    ["black at 2% on clear", [...BLACK, 5], CLEAR],
    ["black on clear white", BLACK, [...WHITE, 0]],
    ["white at 40% on black", [102, 102, 102], BLACK],
    ["red on black", RED, BLACK],
    ["navy on black", [0, 0, 90], BLACK],
    ["white on dark grey", WHITE, [100, 100, 100]],
    ["white on blue", WHITE, [0, 0, 255]],
    ["red on a veil of black", RED, [...BLACK, 100]],
    ["white on black in a layer at 40%", [...WHITE, 102], [...BLACK, 102]],
  ])("%s repaints the stroke", async (_, brush, ground) =>
    expect(await repainted(await form(stroke(brush, ground)))).toEqual(pixelsWhere(inStroke)),
  );

  test.each([
    ["black and white", BLACK, WHITE],
    ["red and faint green", RED, [0, 255, 0, 40]],
  ])("strokes of %s on clear both count", async (_, first, second) => {
    const mask = paint(64, 64, (x, y) => (inStroke(x, y) ? first : inSecond(x, y) ? second : CLEAR));
    expect(await repainted(await form(mask))).toEqual(pixelsWhere((x, y) => inStroke(x, y) || inSecond(x, y)));
  });

  test("black stays the ground of white, where the canvas has a clear margin", async () => {
    const mask = paint(64, 64, (x, y) => (inStroke(x, y) ? WHITE : x < 60 ? BLACK : CLEAR));
    expect(await repainted(await form(mask))).toEqual(pixelsWhere(inStroke));
  });

  test.each([
    ["a hole", inStroke],
    ["its lower half", (_, y) => y >= 32],
  ])("the picture itself with %s erased repaints that", async (_, erased) => {
    const mask = paint(64, 64, (x, y) => (erased(x, y) ? CLEAR : colourAt(x, y)));
    expect(await repainted(await form(mask))).toEqual(pixelsWhere(erased));
  });

  test.each([
    ["clear", CLEAR, 0],
    ["clear white", [...WHITE, 0], 0],
    ["black", BLACK, 0],
    ["nearly black", [17, 17, 17], 0],
    ["white", WHITE, 4096],
    ["red", RED, 4096],
    ["black at 40%", [...BLACK, 102], 4096],
  ])("one that is %s all over repaints everything or nothing", async (_, colour, count) =>
    expect(await repainted(await form(stroke(colour, colour)))).toHaveLength(count),
  );

  test.each([
    ["red on white", RED, WHITE, /colour on white/],
    ["a hole in black", CLEAR, BLACK, /clear hole/],
    ["the labels 1 and 0", [1, 1, 1], BLACK, /too faint/],
    ["an even grey", [90, 90, 90], [90, 90, 90], /too faint/],
  ])("%s is refused", async (_, brush, ground, cause) => {
    const message = new RegExp(`${cause.source}.*in white, on black`);
    await expectFailure(repainted(await form(stroke(brush, ground))), "INVALID_IMAGE", message);
  });
});

test("white keeps its meaning: around black, around a hole, and to the middle of a soft edge", async () => {
  for (const kept of [BLACK, CLEAR])
    expect(await repainted(stroke(kept, WHITE))).toEqual(pixelsWhere((x, y) => !inStroke(x, y)));
  const ramp = paint(64, 64, (x) => WHITE.map((byte) => (byte * x) / 63));
  expect(await repainted(ramp)).toEqual(pixelsWhere((x) => x >= 32));
});

test("a stroke of the colour beneath it is still a stroke", async () =>
  expect(await repainted(stroke(RED, CLEAR), stroke(RED, WHITE))).toEqual(pixelsWhere(inStroke)));

test("a JPEG's ringing is not paint", async () => {
  const inside = (x, y) => inStroke(x - 3, y - 5);
  const mask = paint(64, 64, (x, y) => (inside(x, y) ? WHITE : BLACK));
  expect(await repainted(await saved(mask, "image/jpeg", 0.5))).toEqual(pixelsWhere(inside));
});

test.each([1, 4, 12])("a stroke of %i px on a mask of 1,024 repaints every pixel that it touches", async (width) => {
  const mask = drawing(1024, 1024, (context) => {
    context.fillRect(0, 0, 1024, 1024);
    context.fillStyle = "white";
    context.fillRect(510, 0, width, 512);
  });
  expect(await repainted(mask)).toEqual(pixelsWhere((x, y) => y < 32 && (x === 31 || (x === 32 && width > 2))));
});

test("paint that the crop would lose is refused, unless some is left", async () => {
  const image = new ImageData(256, 128);
  const leftOf = (edge) => paint(256, 128, (x) => (x < edge ? WHITE : BLACK));
  await expectFailure(repainted(leftOf(51), image), "INVALID_IMAGE", /outside the central 128×128.*Crop both/);
  expect(await repainted(leftOf(70), image)).toEqual(pixelsWhere((x) => x < 3));
  expect(await repainted(leftOf(0), image)).toEqual([]);
});

test("whatever the shapes, a dot repaints just the pixels that it overlaps once stretched over the picture", () => {
  const size = fc.record({ width: fc.integer({ min: 2, max: 40 }), height: fc.integer({ min: 2, max: 40 }) });
  const property = fc.asyncProperty(size, size, size, fc.nat(), async (picture, sheet, result, place) => {
    const dotX = place % sheet.width;
    const dotY = Math.floor(place / sheet.width) % sheet.height;
    const mask = paint(sheet.width, sheet.height, (x, y) => (x === dotX && y === dotY ? BLACK : CLEAR));
    const framing = centralPart(() => result);
    const [left, top, width, height] = framing(picture.width, picture.height).from;
    // Both intervals as shares of the whole picture.
    const overlaps = (pixel, dot, start, length, side) =>
      (start + (pixel * length) / result[side]) / picture[side] < (dot + 1) / sheet[side] - 1e-9 &&
      (start + ((pixel + 1) * length) / result[side]) / picture[side] > dot / sheet[side] + 1e-9;
    const expected = range(result.width * result.height).filter(
      (i) =>
        overlaps(i % result.width, dotX, left, width, "width") &&
        overlaps(Math.floor(i / result.width), dotY, top, height, "height"),
    );
    const found = repainted(mask, new ImageData(picture.width, picture.height), framing);
    if (expected.length) expect(await found).toEqual(expected);
    else await expectFailure(found, "INVALID_IMAGE", /outside/);
  });
  return fc.assert(property, { seed: 1, numRuns: 200 });
});
