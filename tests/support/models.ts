import { expect } from "vitest";
import { generate } from "../../src/engine/calls/generate.ts";
import { planOf } from "../../src/engine/calls/plan.ts";
import { methodOf } from "../../src/engine/catalog.ts";
import { parseManifest, variantsOf } from "../../src/engine/weights/manifest.ts";
import { parametersFrom, tensorsIn } from "./tensors.ts";

export const fetchBytes = async (url) => new Uint8Array(await (await fetch(url)).arrayBuffer());

/** A shipped model, as the engine holds it. `alter` may change its tensors first. */
export async function shipped(gpu, id, variant = "standard", alter = () => {}) {
  const manifest = parseManifest(await fetchBytes(`/weights/${id}/manifest.json`), id);
  const [{ path }] = variantsOf(manifest).get(variant);
  const stored = tensorsIn(await fetchBytes(`/weights/${id}/${path}`), id);
  alter(stored);
  const method = await methodOf(manifest.kind, manifest.architecture).load();
  const p = parametersFrom(gpu, stored, id);
  return { p, manifest, method, variant, network: method.build(p, manifest) };
}

/** Runs `generate` on this thread, where a test can watch the GPU. */
export async function generateWith(gpu, generator, tokenizer, options) {
  const pair = { generator, tokenizer };
  return generate(gpu, pair, await planOf(pair, options), { signal: new AbortController().signal, on: {} });
}

export function imageFromRgb(base64, width) {
  const rgb = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return new ImageData(
    Uint8ClampedArray.from({ length: (rgb.length / 3) * 4 }, (_, i) => (i % 4 === 3 ? 255 : rgb[i - (i >> 2)])),
    width,
  );
}

export function paint(width, height, colourAt) {
  const pixels = Array.from({ length: width * height }, (_, i) =>
    [...colourAt(i % width, Math.floor(i / width)), 255].slice(0, 4),
  );
  return new ImageData(Uint8ClampedArray.from(pixels.flat()), width);
}

/** Floats that differ in their last bits can round to neighbouring bytes, but only now and then. */
export function expectSamePixels(actual, expected) {
  expect([actual.width, actual.height]).toEqual([expected.width, expected.height]);
  const gaps = Array.from(actual.data, (byte, i) => Math.abs(byte - expected.data[i])).filter(Boolean);
  expect(gaps.filter((gap) => gap > 1)).toEqual([]);
  expect(gaps.length).toBeLessThan(actual.data.length / 500);
}
