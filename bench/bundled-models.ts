/** The bundled models in Node, straight from their files. Commands run in the repository's root. */
import { readFileSync } from "node:fs";
import { METHODS } from "../src/engine/catalog.ts";
import type { Device } from "../src/engine/device/device.ts";
import type { Model, TokenPipeline } from "../src/engine/loading/model.ts";
import { parametersOf } from "../src/engine/loading/parameters.ts";
import { entryOf } from "../src/engine/loading/parts.ts";
import { Weights } from "../src/engine/loading/weights.ts";
import { parseSafetensors } from "../src/engine/weights/formats/safetensors.ts";
import { type Manifest, parseManifest, STANDARD, variantsOf } from "../src/engine/weights/manifest.ts";

const bytesOf = (folder: string, file: string): Uint8Array<ArrayBuffer> =>
  new Uint8Array(readFileSync(`public/weights/${folder}/${file}`));

export const manifestOf = (folder: string): Manifest => parseManifest(bytesOf(folder, "manifest.json"), folder);

export async function load(device: Device, folder: string, variant = STANDARD): Promise<Model> {
  const manifest = manifestOf(folder);
  const files = variantsOf(manifest).get(variant) ?? [];
  const tensors = new Map(files.flatMap(({ path }) => [...parseSafetensors(bytesOf(folder, path), path)]));
  const weights = new Weights(device, { tensors, location: folder });
  const method = await entryOf(manifest).load();
  const network = await device.run(() => method.build(parametersOf(weights), manifest));
  return { method, network, manifest, variant, tensors: weights.constants, users: 1 };
}

/** A generator, by its id, with its tokenizer. */
export async function loadPair(device: Device, id: string, variant?: string): Promise<TokenPipeline> {
  const entry = METHODS.generator.find((own) => own.id === id);
  const itsTokenizer = METHODS.tokenizer.find((own) => own.id === entry?.tokenizer);
  const tokenizer = await load(device, itsTokenizer?.folder as string);
  const generator = await load(device, entry?.folder as string, variant);
  return { tokenizer, generator } as TokenPipeline;
}
