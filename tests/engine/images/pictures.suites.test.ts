/** Dave Perrett's EXIF orientation examples and Willem van Schaik's PngSuite, against sharp's reading of them. */
import { expect, inject, test } from "vitest";
import { centralSquare, readPicture, within } from "../../../src/engine/images/pictures.ts";
import { psnr } from "../../../src/engine/images/psnr.ts";
import { centralSquareOf, saved } from "../../support/canvas.ts";
import { fetchBytes } from "../../support/models.ts";
import { mean } from "../../support/reference.ts";

const { url, pictures } = inject("suites");

/** sharp leaves a PNG's gamma alone, where a browser shows it, on an sRGB screen. */
function shown(byte, gamma) {
  if (!gamma) return byte;
  const light = (byte / 255) ** (1 / gamma);
  return 255 * (light <= 0.0031308 ? 12.92 * light : 1.055 * light ** (1 / 2.4) - 0.055);
}

test("both suites are there", () => expect(new Set(pictures.map(({ name }) => name.split("/")[0])).size).toBe(2));

test.each(pictures)("$name", async ({ name, width, height, gamma }) => {
  const ours = await readPicture(new Blob([await fetchBytes(url + name)]), within(Infinity));
  const theirs = await fetchBytes(`${url}${name}.rgba`);
  expect([ours.width, ours.height]).toEqual([width, height]);
  const gaps = Array.from(ours.data, (byte, i) => {
    const alpha = theirs[i | 3] / 255;
    return Math.abs(byte - (i % 4 === 3 ? 255 : alpha * shown(theirs[i], gamma) + 255 * (1 - alpha)));
  });
  expect(mean(gaps)).toBeLessThan(1);
});

test.each(pictures.filter(({ name }) => /Landscape_6/.test(name)))(
  "$name shrinks alike, whether or not it was cropped beforehand",
  async ({ name }) => {
    const file = new Blob([await fetchBytes(url + name)]);
    const cropped = await saved(centralSquareOf(await createImageBitmap(file)));
    const framing = centralSquare(() => 128);
    expect(psnr(await readPicture(file, framing), await readPicture(cropped, framing))).toBeGreaterThan(40);
  },
);
