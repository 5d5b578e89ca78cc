/** Finds the weight that each of a LoRA's layers changes, and refuses a LoRA that was made for another model. */
import type { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import { product } from "../../device/shapes.ts";
import type { StoredTensor, TensorEntry } from "../../weights/formats/format.ts";
import { partOf } from "../diffusers/aliases.ts";
import type { StateDict } from "../weights.ts";
import type { LoraLayer } from "./keys.ts";
import { sgmNames } from "./sgm.ts";

export interface FittedLayer extends LoraLayer {
  component: string;
  target: StoredTensor;
}

/** From any spelling of a module to a component's matrix or convolution, or to one for each equal part of its rows. */
type Targets = (module: string) => StoredTensor[];

/** kohya's names have lost their dots, and transformers saves CLIP with or without `text_model`. */
const spelling = (module: string): string => module.replaceAll(".", "_").replace(/^text_model_/, "");

function targetsIn({ tensors, rename = (layer) => [layer] }: StateDict): Targets {
  const weights = [...tensors].filter(([name, { shape }]) => name.endsWith(".weight") && shape.length > 1);
  const modules = new Map(weights.map(([name, tensor]) => [name.slice(0, -".weight".length), tensor]));
  const aliases = sgmNames([...modules.keys()]);
  const targets = new Map<string, StoredTensor>();
  for (const [module, tensor] of modules)
    for (const name of [module, aliases.get(module) ?? module]) targets.set(spelling(name), tensor);
  return (module) => rename(module).flatMap((name) => targets.get(spelling(name)) ?? []);
}

/** Of the weight that these are the parts of. */
const shapeOf = (parts: StoredTensor[]): number[] =>
  (parts[0]?.shape ?? []).map((size, axis) => (axis ? size : size * parts.length));

/** The factor that does not suit a weight of this shape. A 1×1 convolution and a linear layer stand for each other. */
function misshapen({ down, up }: LoraLayer, [outputs, inputs, ...window]: number[]): TensorEntry | undefined {
  const [rank = 0, ...row] = down.shape;
  const flat = row.length === 1 || row[0] === inputs;
  if (!(rank > 0 && flat && product(row) === (inputs as number) * product(window))) return down;
  return up.shape[0] === outputs && up.shape[1] === rank && product(up.shape.slice(2)) === 1 ? undefined : up;
}

/** For layers that name no component: the one in which most of them fit. */
function likeliest(layers: LoraLayer[], components: Map<string, Targets>): string {
  function score(targets: Targets): number {
    const found = layers.map((layer) => {
      const parts = targets(layer.module);
      return parts.length ? (misshapen(layer, shapeOf(parts)) ? 1 : 2) : 0;
    });
    return found.reduce((sum: number, own) => sum + own, 0);
  }
  const scores = [...components].map(([name, targets]) => ({ name, score: score(targets) }));
  const [best] = scores.sort((a, b) => b.score - a.score);
  return best?.score ? best.name : "";
}

const misfit = (location: string, problem: string): SmaltiError =>
  invalidModel(location, `does not fit this model: ${problem}`, "Use a LoRA that was trained for this model.");

/** `stateDicts` are of the components that a LoRA may change. */
export function fitLayers(layers: LoraLayer[], stateDicts: Record<string, StateDict>, location: string): FittedLayer[] {
  const components = new Map(Object.entries(stateDicts).map(([name, own]) => [name, targetsIn(own)]));
  const unplaced = layers.filter(({ component }) => !component);
  const implied = likeliest(unplaced, components);
  const fitted = new Map<StoredTensor, FittedLayer>();
  for (const layer of layers) {
    // kohya's trainers call every denoiser a U-Net.
    const component =
      layer.component === "unet" && !components.has("unet") ? "transformer" : (layer.component ?? implied);
    const parts = components.get(component)?.(layer.module) ?? [];
    if (parts.length === 0) throw misfit(location, `"${layer.down.name}" is for a layer that the model lacks`);
    const factor = misshapen(layer, shapeOf(parts));
    if (factor) {
      const shapes = `[${factor.shape.join(", ")}], and its layer's weight is [${shapeOf(parts).join(", ")}]`;
      throw misfit(location, `"${factor.name}" is ${shapes}`);
    }
    for (const [i, target] of parts.entries()) {
      // Some files have each layer twice. diffusers then reads its own names, and not SGM's.
      if (!(fitted.has(target) && /^(input|middle|output)_block/.test(layer.module)))
        fitted.set(target, { ...layer, up: partOf(layer.up, i, parts.length), component, target });
    }
  }
  return [...fitted.values()];
}
