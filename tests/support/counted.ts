/** The bundled models in Node, on a device that only counts. */
import { readFileSync } from "node:fs";
import { generate } from "../../src/engine/calls/generate.ts";
import { planOf } from "../../src/engine/calls/plan.ts";
import { METHODS } from "../../src/engine/catalog.ts";
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { entryOf } from "../../src/engine/loading/parts.ts";
import { Weights } from "../../src/engine/loading/weights.ts";
import { parseSafetensors } from "../../src/engine/weights/formats/safetensors.ts";
import { parseManifest, STANDARD, variantsOf } from "../../src/engine/weights/manifest.ts";

export { whitePicture } from "../../bench/rdna2/workloads/pictures.ts";

const bytesOf = (folder, file) =>
  new Uint8Array(readFileSync(new URL(`../../public/weights/${folder}/${file}`, import.meta.url)));

export async function bundled(device, kind, id) {
  const { folder } = METHODS[kind].find((entry) => entry.id === id);
  const manifest = parseManifest(bytesOf(folder, "manifest.json"), folder);
  const files = variantsOf(manifest).get(STANDARD);
  const tensors = new Map(files.flatMap(({ path }) => [...parseSafetensors(bytesOf(folder, path), path)]));
  const method = await entryOf(manifest).load();
  const network = method.build(parametersOf(new Weights(device, { tensors, location: folder })), manifest);
  return { method, network, manifest, variant: STANDARD };
}

/** Loads a generator with its tokenizer, and gives what draws a picture. */
export async function painter(device, id) {
  const { tokenizer } = METHODS.generator.find((entry) => entry.id === id);
  const pair = {
    generator: await bundled(device, "generator", id),
    tokenizer: await bundled(device, "tokenizer", tokenizer),
  };
  const job = { signal: new AbortController().signal, on: {} };
  return async (options = {}) => generate(device, pair, await planOf(pair, { seed: 1, ...options }), job);
}
