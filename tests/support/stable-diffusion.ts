/** The references of training/published/stable_diffusion, and how far the engine's results are from them. */
import { expect } from "vitest";
import { conditioningOf } from "../../src/engine/published/stable-diffusion/text.ts";
import { errorOf, imageOf } from "./compare.ts";
import { paint } from "./models.ts";

const STRIDE = 8;

const coloursOf = ({ data }) => data.filter((_, i) => i % 4 < 3);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** A run's options, with the picture and the mask that diffusers was given, and what diffusers made of them. */
export function runOf(expected, title, listed) {
  const { image, mask, images, tokens } = Object.fromEntries(
    ["image", "mask", "images", "tokens"].map((name) => [name, expected[`${title}.${name}`]]),
  );
  const [count, height, width] = images.shape;
  const asImage = ({ values }, channels) =>
    imageOf({ shape: [1, height, width, channels], values }, 0, (byte) => byte / 255);
  const options = { ...listed };
  if (image) options.image = asImage(image, 3);
  if (mask) options.mask = asImage(mask, 1);
  const open = options.mask ?? paint(width, height, () => [255, 255, 255]);
  return { options, count, width, height, tokens, images, open: coloursOf(open) };
}

/** The colours of a picture that the run's mask keeps. */
export const outsideMask = ({ open }, image) => coloursOf(image).filter((_, i) => !open[i]);

/**
 * The least PSNR of the pictures, inside the mask. diffusers' pixels are not rounded, so that rounding ours to bytes
 * limits this to about 59 dB.
 */
export function decibelsOf(run, images) {
  const psnrs = images.map((image, n) => {
    const theirs = run.images.values.subarray(n * run.open.length, (n + 1) * run.open.length);
    const squares = Array.from(coloursOf(image), (byte, i) => (byte / 255 - theirs[i]) ** 2);
    return -10 * Math.log10(mean(squares.filter((_, i) => run.open[i])));
  });
  return Math.min(...psnrs);
}

export const latentErrorOf = (run, tokens) =>
  errorOf(
    tokens.flatMap((latents) => [...latents]),
    run.tokens.values,
  );

/** Of diffusers' pictures: their standard deviation in [0, 1], and the share of their values that is clipped. */
export function exposureOf({ images: { values } }) {
  const centre = mean(values);
  return {
    contrast: Math.sqrt(mean(values.map((value) => (value - centre) ** 2))),
    clipped: mean(values.map((value) => Number(value === 0 || value === 1))),
  };
}

export const DECIBELS = 40;
/** Of the final latents. A timestep that is off by one, or one wrong padding token, passes 40 dB and fails this. */
export const TOLERANCE = 2e-5;

export async function expectSameRun(run, { images, tokens }, annotate) {
  const { contrast, clipped } = exposureOf(run);
  expect(contrast).toBeGreaterThan(0.1);
  expect(clipped).toBeLessThan(0.05);
  expect(images.map(({ width, height }) => [width, height])).toEqual(Array(run.count).fill([run.width, run.height]));

  const decibels = decibelsOf(run, images);
  const error = latentErrorOf(run, tokens);
  await annotate(`${decibels.toFixed(1)} dB, latents within ${error.toExponential(1)}`);
  expect.soft(decibels).toBeGreaterThan(DECIBELS);
  expect.soft(error).toBeLessThan(TOLERANCE);
  if (run.options.mask)
    for (const image of images) expect(outsideMask(run, image)).toEqual(outsideMask(run, run.options.image));
}

/** Runs each text encoder and the U-Net alone, on what diffusers gave it. Yields its name and error. */
export async function* compareAlone(gpu, { generator }, expected, { time, alone }) {
  const { textEncoders, unet, config } = generator.network;
  async function errorIn(component, compute) {
    const names = ["states", "pooled", "prediction"].filter((name) => expected[`${component}.${name}`]);
    const outputs = await gpu.run(() => {
      const tensors = compute();
      return gpu.read(...names.map((name) => tensors[name]));
    });
    return Math.max(
      ...names.map((name, i) => errorOf(new Float32Array(outputs[i]), expected[`${component}.${name}`].values)),
    );
  }

  const embeddings = {};
  for (const [component, { encode }] of Object.entries(textEncoders)) {
    const [ids, states, pooled] = ["ids", "states", "pooled"].map((name) => expected[`${component}.${name}`]?.values);
    embeddings[component] = [{ states, pooled }];
    yield [component, await errorIn(component, () => encode(gpu, [...ids]))];
  }

  const { values, shape } = expected["unet.sample"];
  const request = { device: gpu, embeddings, width: STRIDE * alone, height: STRIDE * alone };
  const predict = () => unet(gpu.upload(values, shape), time, conditioningOf(config, textEncoders, request, 0, 0));
  yield ["unet", await errorIn("unet", () => ({ prediction: predict() }))];
}
