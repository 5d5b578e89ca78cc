/** The `loras` of one load (Hu et al., 2021): found, checked against the model, downloaded, and merged at each fill. */
import { invalid, rejectUnknown, show } from "../../../contract/options.ts";
import { invalidModel } from "../../../contract/schema.ts";
import type { Device } from "../../device/device.ts";
import { product } from "../../device/shapes.ts";
import type { Affine } from "../../ops/matrix.ts";
import type { Component } from "../../weights/checkpoint.ts";
import type { StoredTensor } from "../../weights/formats/format.ts";
import type { Progress } from "../../weights/hosts/retries.ts";
import type { Hosts, Source } from "../sources.ts";
import type { StateDict, Weights, Write } from "../weights.ts";
import { Adapter, type Run } from "./adapter.ts";
import { FactorReader, LoraFile } from "./file.ts";
import { type FittedLayer, fitLayers } from "./fit.ts";
import { layersOf, notPlain } from "./keys.ts";
import { type LocatedLora, locateLora } from "./locate.ts";
import { Merge, type Term } from "./merge.ts";
import { scalingOf } from "./scaling.ts";

/** One entry of `loras`, as it reaches the worker. */
export interface LoraChoice {
  source: Source;
  weight?: unknown;
}

interface Lora {
  file: LoraFile;
  weight: number;
  layers: (FittedLayer & { scaling(alpha?: number): number })[];
}

export class Loras {
  readonly #loras: Lora[];
  readonly #terms = new Map<StoredTensor, Term[]>();
  readonly #adapters = new WeakMap<Weights, Adapter[]>();

  constructor(loras: Lora[]) {
    this.#loras = loras;
  }

  /** Whether `download` left all of them in the cache, or had them on the user's own device. */
  get cached(): boolean {
    return this.#loras.every(({ file }) => file.cached);
  }

  get bytes(): number {
    return this.#loras.reduce((sum, { file }) => sum + file.contents.bytes, 0);
  }

  get urls(): string[] {
    return this.#loras.map(({ file }) => file.location);
  }

  /** Refuses to change these weights, which their network reads for itself, and which so pass no merge. */
  check(unmerged: StoredTensor[]): void {
    for (const { file, layers } of this.#loras) {
      const layer = layers.find(({ target }) => unmerged.includes(target));
      if (layer) throw notPlain(file.location, `has "${layer.down.name}"`);
    }
  }

  /** Once, before any merge. It adds `bytes` to the progress. */
  async download(signal: AbortSignal, progress: Progress): Promise<void> {
    for (const { file, weight, layers } of this.#loras) {
      const alphas = layers.flatMap(({ alpha }) => alpha ?? []);
      await file.download(alphas, signal, progress);
      for (const { target, down, up, alpha, scaling } of layers) {
        const scale = weight * scaling(file.scalars.get(alpha));
        if (scale !== 0) this.#terms.set(target, [...(this.#terms.get(target) ?? []), { file, down, up, scale }]);
      }
    }
  }

  merge(device: Device, signal: AbortSignal): Merge {
    return new Merge(device, this.#terms, signal);
  }

  /** For a layer of these rows, which are packed in blocks: the same with an adapter, if any LoRA changes them. */
  adapt(layer: Affine, runs: Run[], weights: Weights): Affine {
    const layers = this.#loras.flatMap((lora) => lora.layers);
    const changing = layers.filter(({ target }) => runs.some(({ source }) => source === target));
    if (changing.length === 0) return layer;
    const adapter = new Adapter(layer, runs, new Set(changing.map(({ down }) => down)), weights);
    this.#adapters.set(weights, [...(this.#adapters.get(weights) ?? []), adapter]);
    return adapter.layer;
  }

  /** The values of a network's adapters, one at a time. */
  async *adapterWrites(weights: Weights, signal: AbortSignal): AsyncGenerator<Write[]> {
    const reader = new FactorReader(signal);
    for (const adapter of this.#adapters.get(weights) ?? []) yield await adapter.writes(this.#terms, reader);
  }
}

function weightOf(choice: LoraChoice, i: number): number {
  const { weight = 1 } = choice;
  rejectUnknown(choice, ["source", "weight"], "field of a LoRA");
  if (typeof weight === "number" && Number.isFinite(Math.fround(weight))) return weight;
  throw invalid(`loras[${i}].weight cannot be ${show(weight)}. Pass a number, such as 0.8.`);
}

function fitted(located: LocatedLora, weight: number, stateDicts: Record<string, StateDict>): Lora {
  const file = new LoraFile(located);
  const settings = located.checkpoint.components.lora as Component;
  const layers = fitLayers(layersOf(file.contents.tensors, file.location), stateDicts, file.location);
  for (const { alpha } of layers)
    if (alpha && product(alpha.shape) !== 1)
      throw invalidModel(file.location, `has other than one value in "${alpha.name}"`, "Get the LoRA afresh.");
  return {
    file,
    weight,
    layers: layers.map((layer) => ({ ...layer, scaling: scalingOf(layer, settings.config, settings.location) })),
  };
}

/** Reads only the files' headers and settings. `stateDicts` are of the components that a LoRA may change. */
export async function openLoras(
  choices: LoraChoice[],
  stateDicts: Record<string, StateDict>,
  hosts: Hosts,
  signal: AbortSignal,
): Promise<Loras> {
  const weights = choices.map(weightOf);
  const located = await Promise.all(choices.map(({ source }) => locateLora(hosts, source, signal)));
  return new Loras(located.map((own, i) => fitted(own, weights[i] as number, stateDicts)));
}
