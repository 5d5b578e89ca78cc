/** Cropping and shrinking, which are the browser's, and differ from one to another. */
import { describe, expect, test } from "vitest";
import { centralSquare, readPicture } from "../../../src/engine/images/pictures.ts";
import { psnr } from "../../../src/engine/images/psnr.ts";
import { centralSquareOf, drawing, saved } from "../../support/canvas.ts";
import { paint } from "../../support/models.ts";

/** A line in every three pixels, each way. Shrunk, that is an even grey, and anything else is aliasing. */
const mesh = (width, height) =>
  drawing(width, height, (context) => {
    context.fillStyle = "white";
    context.fillRect(0, 0, width, height);
    context.fillStyle = "black";
    for (let x = 0; x < width; x += 3) context.fillRect(x, 0, 1, height);
    for (let y = 0; y < height; y += 3) context.fillRect(0, y, width, 1);
  });
const grey = paint(64, 64, () => [113, 113, 113]);
const small = (picture) =>
  readPicture(
    picture,
    centralSquare(() => 64),
  );

describe.each([
  [1801, 1200],
  [700, 1301],
  [3200, 2300],
])("a picture of %i×%i", (width, height) => {
  test.each([
    ["an ImageData", (image) => image],
    ["a bitmap", (image) => createImageBitmap(image)],
    ["a PNG", (image) => saved(image)],
  ])("as %s shrinks as cleanly as if it had been cropped first", async (_, form) => {
    const whole = mesh(width, height);
    const own = await small(await form(whole));
    expect(psnr(own, await small(await form(centralSquareOf(await createImageBitmap(whole)))))).toBeGreaterThan(40);
    // Chromium shrinks by halves, which leaves a ripple of a few levels.
    expect(psnr(own, grey)).toBeGreaterThan(30);
  });
});
