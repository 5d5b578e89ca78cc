/** Decodes the EXIF orientation examples and PngSuite with sharp, as a second opinion, and serves both with the originals. */
import { existsSync, readdirSync, readFileSync } from "node:fs";
import sharp from "sharp";
import { serve } from "./site.ts";

export default async function setUp({ provide }) {
  const root = process.env.SMALTI_PICTURE_SUITES;
  if (!root || !existsSync(`${root}/pngsuite`))
    throw new Error("Set SMALTI_PICTURE_SUITES to the folder that holds exif/ and pngsuite/.");
  const files = {};
  const pictures = [];
  for (const name of readdirSync(root, { recursive: true }).filter((own) =>
    /^(exif|pngsuite)\/.*\.(jpg|png)$/.test(own),
  )) {
    const original = readFileSync(`${root}/${name}`);
    const { data, info } = await sharp(original)
      .autoOrient()
      .toColourspace("srgb")
      .ensureAlpha()
      .raw()
      .toBuffer({ resolveWithObject: true });
    files[`${name}.rgba`] = data;
    const gamma = original.includes("gAMA") ? original.readUInt32BE(original.indexOf("gAMA") + 4) / 1e5 : undefined;
    pictures.push({ name, width: info.width, height: info.height, gamma });
  }
  const host = await serve(root, { files, headers: { "access-control-allow-origin": "*" } });
  provide("suites", { url: host.url, pictures });
  return host.close;
}
