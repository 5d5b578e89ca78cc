/** What some tokenizers offer beyond encoding and decoding: denoising, features, and search by them. */
import { checkDeclared, type OptionValues, rejectUnknown } from "../../../contract/options.ts";
import type { Denoising, Match, OptionSpec } from "../../../contract/types.ts";
import type { Device, Tensor } from "../../device/device.ts";
import { gridOf, imageOf } from "../../images/grid.ts";
import { centralSquare, readPicture } from "../../images/pictures.ts";
import { runFitted } from "../../loading/residency/on-demand.ts";
import { fromPixels, toPixels, weightedSum } from "../../ops/elementwise.ts";
import { gaussian } from "../../ops/gaussian.ts";
import { seedOption } from "../../sampling/options.ts";
import type { Tokenizer } from "../codes.ts";
import { toolOf } from "./offered.ts";

/** Pictures per pass. */
const BATCH = 16;

const DENOISING = {
  sigma: { type: "number", min: 0, max: 1.4, default: 0.05, label: "Noise", help: "" },
  addNoise: { type: "boolean", default: false, label: "Add it first", help: "" },
  seed: seedOption(""),
} as const satisfies Record<string, OptionSpec>;

function upload(device: Device, pictures: ImageData[], size: number): Tensor {
  const words = new Uint32Array(pictures.length * size * size);
  for (const [i, picture] of pictures.entries()) words.set(gridOf(picture).cells, i * size * size);
  return fromPixels(device.upload(words, [pictures.length, size, size]));
}

export async function denoise(
  device: Device,
  tokenizer: Tokenizer,
  picture: unknown,
  given: Record<string, unknown>,
  signal: AbortSignal,
): Promise<Denoising> {
  const [clean, size] = toolOf(tokenizer, "denoise");
  rejectUnknown(given, [...Object.keys(DENOISING), "signal"]);
  const { sigma, addNoise, seed } = checkDeclared(given, DENOISING) as OptionValues<typeof DENOISING>;
  const original = await readPicture(
    picture,
    centralSquare(() => size),
    signal,
  );
  const [noisy, denoised] = await runFitted(device, signal, (device) => {
    const own = tokenizer.network.encode(upload(device, [original], size));
    const z = addNoise ? weightedSum(1, own, sigma, gaussian(device, [1, own.size, 1], { seed, step: 0 })) : own;
    return device.read(toPixels(tokenizer.network.decode(z, 1)), toPixels(clean(z, sigma)));
  });
  const image = (bytes: ArrayBuffer): ImageData =>
    imageOf({ width: size, height: size, cells: new Uint32Array(bytes) });
  return { original, noisy: image(noisy), denoised: image(denoised) };
}

export async function featuresOf(
  device: Device,
  tokenizer: Tokenizer,
  pictures: unknown[],
  signal: AbortSignal,
  nameOf: (index: number) => string | undefined = () => undefined,
): Promise<Float32Array[]> {
  const [extract, size] = toolOf(tokenizer, "features");
  const all: Float32Array[] = [];
  while (all.length < pictures.length) {
    const batch: ImageData[] = [];
    for (const picture of pictures.slice(all.length, all.length + BATCH))
      batch.push(
        await readPicture(
          picture,
          centralSquare(() => size),
          signal,
          nameOf(all.length + batch.length),
        ),
      );
    const [bytes] = await runFitted(device, signal, (device) => device.read(extract(upload(device, batch, size))));
    const values = new Float32Array(bytes);
    const width = bytes.byteLength / 4 / batch.length;
    all.push(...batch.map((_, i) => values.slice(i * width, (i + 1) * width)));
  }
  return all;
}

export async function features(
  device: Device,
  tokenizer: Tokenizer,
  picture: unknown,
  given: Record<string, unknown>,
  signal: AbortSignal,
): Promise<Float32Array> {
  rejectUnknown(given, ["signal"]);
  return (await featuresOf(device, tokenizer, [picture], signal))[0] as Float32Array;
}

const dot = (a: Float32Array, b: Float32Array): number => a.reduce((sum, x, i) => sum + x * (b[i] as number), 0);

/** The caller's thread has counted the candidates. */
export interface Search {
  picture: unknown;
  candidates: unknown[];
}

export async function findSimilar(
  device: Device,
  tokenizer: Tokenizer,
  { picture, candidates }: Search,
  given: Record<string, unknown>,
  signal: AbortSignal,
): Promise<Match[]> {
  rejectUnknown(given, ["signal"]);
  const nameOf = (i: number): string | undefined => (i ? `candidates[${i - 1}]` : undefined);
  const [own, ...others] = await featuresOf(device, tokenizer, [picture, ...candidates], signal, nameOf);
  const cosine = (a: Float32Array, b: Float32Array): number => dot(a, b) / (Math.sqrt(dot(a, a) * dot(b, b)) || 1);
  return others
    .map((other, index) => ({ index, similarity: cosine(own as Float32Array, other) }))
    .sort((a, b) => b.similarity - a.similarity);
}
