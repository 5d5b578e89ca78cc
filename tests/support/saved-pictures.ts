/** Writes one picture as people's programs save it, and serves those files from a host without CORS headers too. */
import { mkdirSync, writeFileSync } from "node:fs";
import sharp from "sharp";
import { serve } from "./site.ts";

const FOLDER = "node_modules/.cache/pictures";
const WIDTH = 48;
const HEIGHT = 32;
/** Four flat quarters, so that any turn or flip shows. The last is white, or transparent. */
const COLOURS = [
  [200, 60, 50],
  [70, 160, 80],
  [60, 80, 190],
  [255, 255, 255],
];

function source(transparent = false) {
  const pixel = (i) => {
    const quarter = 2 * (i >= (WIDTH * HEIGHT) / 2) + (i % WIDTH >= WIDTH / 2);
    return quarter === 3 && transparent ? [0, 0, 0, 0] : [...COLOURS[quarter], 255];
  };
  const bytes = Uint8Array.from(Array.from({ length: WIDTH * HEIGHT }, (_, i) => pixel(i)).flat());
  return sharp(bytes, { raw: { width: WIDTH, height: HEIGHT, channels: 4 } });
}

async function bmp() {
  const rgb = await source().removeAlpha().flip().raw().toBuffer();
  const header = Buffer.alloc(54);
  header.write("BM");
  for (const [at, value] of Object.entries({
    2: 54 + rgb.length,
    10: 54,
    14: 40,
    18: WIDTH,
    22: HEIGHT,
    26: (24 << 16) | 1,
  }))
    header.writeUInt32LE(value, +at);
  return Buffer.concat([header, rgb.map((_, i) => rgb[i + 2 - 2 * (i % 3)])]);
}

const svg = (size) =>
  `<?xml version="1.0"?><!-- A drawing --><svg xmlns="http://www.w3.org/2000/svg" ${size} viewBox="0 0 48 32">${COLOURS.slice(
    0,
    3,
  )
    .map((colour, i) => `<rect x="${24 * (i % 2)}" y="${16 * (i >> 1)}" width="24" height="16" fill="rgb(${colour})"/>`)
    .join("")}</svg>`;

const FINE = { quality: 100, chromaSubsampling: "4:4:4" };

/** As a camera stores it: the opposite of what the orientation asks a viewer to do. */
async function oriented(orientation, image = source()) {
  const [angle, mirrored] = [[0], [0, 1], [180], [180, 1], [270, 1], [270], [90, 1], [90]][orientation - 1];
  const stored = await image.flop(!!mirrored).png().toBuffer();
  return sharp(stored).rotate(angle).withMetadata({ orientation }).jpeg(FINE).toBuffer();
}

const FILES = {
  "clean.png": () => source().png(),
  "grey.png": () => source().toColourspace("b-w").png(),
  "grey.jpg": () => source().toColourspace("b-w").jpeg(FINE),
  "progressive.jpg": () => source().jpeg({ ...FINE, progressive: true }),
  "cmyk.jpg": () => source().removeAlpha().withIccProfile("cmyk").jpeg(FINE),
  ...Object.fromEntries([1, 2, 3, 4, 5, 6, 7, 8].map((i) => [`turned-${i}.jpg`, () => oriented(i)])),
  "palette.png": () => source(true).png({ palette: true }),
  "deep.png": () => source(true).toColourspace("rgb16").png(),
  "alpha.png": () => source(true).png(),
  "p3.png": () => source().withIccProfile("p3").png(),
  "alpha.webp": () => source(true).webp({ lossless: true }),
  "alpha.avif": () => source(true).avif({ lossless: true }),
  "alpha.gif": () => source(true).gif(),
  "plain.bmp": bmp,
  "sized.svg": () => svg('width="48" height="32"'),
  "boxed.svg": () => Buffer.from(`\ufeff${svg("")}`, "utf16le"),
  "vast.svg": () => svg('width="90000" height="60000"'),
  "scan.tiff": () => source().tiff(),
  "48-megapixels.jpg": () => source().resize(8485, 5657, { kernel: "nearest" }).jpeg({ quality: 90 }),
};

export default async function setUp({ provide }) {
  mkdirSync(FOLDER, { recursive: true });
  for (const [name, make] of Object.entries(FILES)) {
    const made = await make();
    writeFileSync(`${FOLDER}/${name}`, made.toBuffer ? await made.toBuffer() : made);
  }
  const host = await serve(FOLDER);
  provide("pictures", `/${FOLDER}/`);
  provide("closedHost", host.url);
  return host.close;
}
