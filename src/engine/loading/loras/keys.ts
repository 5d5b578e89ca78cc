/** Sorts a LoRA's tensors by layer, under the names that diffusers, PEFT and kohya's trainers give them. */
import type { SmaltiError } from "../../../contract/errors.ts";
import { invalidModel } from "../../../contract/schema.ts";
import type { TensorEntry } from "../../weights/formats/format.ts";
import { FLOAT_FORMATS, wrongType } from "../../weights/packing.ts";

/** What a LoRA adds to one layer's weight is up · down · alpha / rank. */
export interface LoraLayer {
  /** As model_index.json names it. PEFT's own files do not say. */
  component?: string;
  /** The layer's path in that component, joined by dots or, in kohya's names, by underscores. */
  module: string;
  /** [rank, inputs, ...window] */
  down: TensorEntry;
  /** [outputs, rank] */
  up: TensorEntry;
  alpha?: TensorEntry;
}

type Role = "down" | "up" | "alpha";

/** Each gives a layer's name and a word for the role. */
const KEYS = [
  /^(.+?)(?:\.down\.weight)?\.(alpha)$/,
  /^(.+)\.lora_(A|B)(?:\.[^.]+)?\.weight$/, // PEFT's, with or without the adapter's name.
  /^(.+?)\.(?:lora_|lora\.|lora_linear_layer\.)(down|up)\.weight$/,
  /^(.+_lora)\.(down|up)\.weight$/, // Of diffusers' attention processors.
];
const ROLES: Record<string, Role> = { A: "down", B: "up", down: "down", up: "up", alpha: "alpha" };

const KOHYA_COMPONENTS: Record<string, string> = {
  unet: "unet",
  transformer: "transformer",
  te: "text_encoder",
  te1: "text_encoder",
  te2: "text_encoder_2",
};

/** Other adapters that come in files like a LoRA's. */
const RELATIVES = {
  DoRA: /\.(dora_scale|lora_magnitude_vector)/,
  LoHa: /\.hada_/,
  LoKr: /\.lokr_/,
  "Tucker decomposition": /\.lora_mid\./,
};

export const notPlain = (location: string, problem: string): SmaltiError =>
  invalidModel(location, `${problem}, which this release cannot merge`, "Use a plain LoRA or LoCon.");

function refuseRelatives(tensors: TensorEntry[], location: string): void {
  for (const [kind, pattern] of Object.entries(RELATIVES)) {
    const tensor = tensors.find(({ name }) => pattern.test(name));
    if (tensor) throw notPlain(location, `is a ${kind} (it has "${tensor.name}")`);
  }
}

/** An attention processor held its layer's factors, under names that were the same for CLIP. */
function withoutProcessor(module: string): string {
  return module
    .replace(/\.self_attn\.to_(q|k|v|out)_lora$/, ".self_attn.$1_proj")
    .replace(/(?:\.processor)?\.to_out_lora$/, ".to_out.0")
    .replace(/(?:\.processor)?\.(\w+)_lora$/, ".$1");
}

function placeOf(layer: string): Pick<LoraLayer, "component" | "module"> {
  const [, prefix = "", flat = ""] = layer.match(/^lora_([a-z]+\d?)_(.+)$/) ?? [];
  if (Object.hasOwn(KOHYA_COMPONENTS, prefix)) return { component: KOHYA_COMPONENTS[prefix], module: flat };
  const path = withoutProcessor(layer.replace("base_model.model.", ""));
  const [, component, module = path] = path.match(/^(unet|transformer|text_encoder(?:_\d)?)\.(.+)$/) ?? [];
  return { component, module };
}

function parseKey(name: string, location: string): { layer: string; role: Role } {
  const [, layer, word = ""] = KEYS.map((pattern) => name.match(pattern)).find(Boolean) ?? [];
  if (layer) return { layer, role: ROLES[word] as Role };
  const cure = "Pass a LoRA in diffusers', PEFT's or kohya's format.";
  throw invalidModel(location, `has the tensor "${name}", which is no part of a LoRA`, cure);
}

/** In the order of the file. */
export function layersOf(tensors: TensorEntry[], location: string): LoraLayer[] {
  refuseRelatives(tensors, location);
  const layers = new Map<string, Partial<Record<Role, TensorEntry>>>();
  for (const tensor of tensors) {
    const { layer, role } = parseKey(tensor.name, location);
    const roles = layers.get(layer) ?? {};
    const rival = roles[role];
    if (rival)
      throw invalidModel(location, `has both "${rival.name}" and "${tensor.name}"`, "Save one adapter a file.");
    if (role !== "alpha" && !Object.hasOwn(FLOAT_FORMATS, tensor.dtype))
      throw wrongType(location, tensor.name, tensor.dtype, FLOAT_FORMATS);
    layers.set(layer, { ...roles, [role]: tensor });
  }
  if (layers.size === 0) throw invalidModel(location, "has no tensors", "Get the LoRA afresh.");
  return [...layers].map(([layer, { down, up, alpha }]) => {
    if (down && up) return { ...placeOf(layer), down, up, alpha };
    const lacking = `has "${(down ?? up ?? alpha)?.name}", but no ${down ? "up" : "down"} factor for that layer`;
    throw invalidModel(location, lacking, "Get the LoRA afresh.");
  });
}
