/**
 * Draws the face data set: `npm run faces`.
 *
 * Per split it writes raw 128 px RGB pictures, the first of them again at 256 px, and their labels. Once, it writes
 * the attribute scheme. The draw is deterministic. A hash of its artwork says whether a face may be trained on. Of
 * the others, `heldout` is the validation split, and `test` repeats none of its faces.
 */
import { createHash } from "node:crypto";
import { mkdir, open, writeFile } from "node:fs/promises";
import { parseArgs } from "node:util";
import { createAvatar } from "@dicebear/core";
import sharp from "sharp";
import { type Parts, styles } from "./styles.ts";

const SIZE = 128;
const LARGE_SIZE = 256;
const BATCH = 64;
/** The dots per inch at which an SVG comes out at its own size. */
const DENSITY = 72;
const OPEN = -1;

interface Attribute {
  name: string;
  values: string[];
  limits?: { attribute: string; values: Record<string, string[]> };
}

interface Face {
  svg: string;
  labels: number[];
}

type Split = "train" | "heldout" | "test";

function scheme(): Attribute[] {
  const all = Object.entries(styles);
  const names = Object.keys(all[0]?.[1].attributes ?? {});
  const attributes = names.map((name): Attribute => {
    const offered = all.map(([style, { attributes }]) => [style, Object.keys(attributes[name] ?? {})] as const);
    const values = [...new Set(offered.flatMap(([, own]) => own))];
    const limited = offered.filter(([, own]) => own.length < values.length);
    if (limited.length === 0) return { name, values };
    return { name, values, limits: { attribute: "style", values: Object.fromEntries(limited) } };
  });
  return [{ name: "style", values: Object.keys(styles) }, ...attributes];
}

const hash = (text: string): number => createHash("sha256").update(text).digest().readUInt32LE();

function face(seed: string, attributes: Attribute[]): Face {
  const pick = <T>(purpose: string, from: T[]): T => from[hash(`${seed}/${purpose}`) % from.length] as T;
  const [styleName, style] = pick("style", Object.entries(styles));
  const chosen: Record<string, string> = { style: styleName };
  const parts: Parts = { ...style.parts };
  for (const [name, values] of Object.entries(style.attributes)) {
    const names = Object.keys(values);
    if (names.length === 0) continue;
    // The first value comes up twice as often for these two: most faces smile and wear no glasses.
    const value = pick(name, name === "glasses" || name === "expression" ? [...names.slice(0, 1), ...names] : names);
    chosen[name] = value;
    Object.assign(parts, values[value]);
  }
  const drawn = createAvatar(style.artwork, { ...parts, seed: String(hash(seed)), size: SIZE }).toString();
  const svg = style.retouch?.(drawn) ?? drawn;
  return { svg, labels: attributes.map(({ name, values }) => (chosen[name] ? values.indexOf(chosen[name]) : OPEN)) };
}

const isHeldOut = ({ svg }: Face): boolean => hash(svg) % 10 === 0;

function splitFaces(split: Split, count: number, belongs: (face: Face) => boolean): Face[] {
  const attributes = scheme();
  const faces: Face[] = [];
  for (let draw = 0; faces.length < count; draw++) {
    const next = face(`${split}/${draw}`, attributes);
    if (belongs(next)) faces.push(next);
  }
  return faces;
}

async function writePixels(path: string, faces: Face[], size: number): Promise<void> {
  const density = (DENSITY * size) / SIZE;
  const pixelsOf = ({ svg }: Face): Promise<Buffer> =>
    sharp(Buffer.from(svg), { density }).removeAlpha().raw().toBuffer();
  const file = await open(path, "w");
  for (let first = 0; first < faces.length; first += BATCH) {
    await file.writev(await Promise.all(faces.slice(first, first + BATCH).map(pixelsOf)));
  }
  await file.close();
}

async function drawSplit(folder: string, split: Split, faces: Face[], large: number): Promise<void> {
  await writePixels(`${folder}/${split}.rgb`, faces, SIZE);
  await writePixels(`${folder}/${split}-${LARGE_SIZE}.rgb`, faces.slice(0, large), LARGE_SIZE);
  await writeFile(`${folder}/${split}.json`, JSON.stringify(faces.map(({ labels }) => labels)));
  console.log(`${split}: ${faces.length} faces`);
}

const { values: flags } = parseArgs({
  options: {
    out: { type: "string", default: "data/faces" },
    train: { type: "string", default: "60000" },
    heldout: { type: "string", default: "2048" },
    test: { type: "string", default: "2048" },
    large: { type: "string", default: "30000" },
  },
});
await mkdir(flags.out, { recursive: true });
await writeFile(`${flags.out}/attributes.json`, JSON.stringify(scheme(), null, 2));
const validation = splitFaces("heldout", Number(flags.heldout), isHeldOut);
const seen = new Set(validation.map(({ svg }) => svg));
const test = splitFaces("test", Number(flags.test), (face) => isHeldOut(face) && !seen.has(face.svg));
const train = splitFaces("train", Number(flags.train), (face) => !isHeldOut(face));
await drawSplit(flags.out, "heldout", validation, Number(flags.large));
await drawSplit(flags.out, "test", test, Number(flags.large));
await drawSplit(flags.out, "train", train, Number(flags.large));
