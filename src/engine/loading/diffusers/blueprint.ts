/** From a checkpoint's description and the catalogue's modules to something that builds its networks. */
import { invalid, show } from "../../../contract/options.ts";
import type { ModelKind, PixelRange, Quantization } from "../../../contract/types.ts";
import type { Parameters } from "../../nn/layer.ts";
import { AUTOENCODERS, PIPELINES, pixelRangeOf } from "../../published/catalog.ts";
import type { Submodel } from "../../published/components.ts";
import { type Checkpoint, type Component, INDEX_FILE, LORA, type TensorFile } from "../../weights/checkpoint.ts";
import type { StoredTensor, TensorEntry } from "../../weights/formats/format.ts";
import { type Manifest, STANDARD } from "../../weights/manifest.ts";
import { quantizing } from "../../weights/quantize.ts";
import type { LoraChoice, Loras } from "../loras/loras.ts";
import { checkPair, type Pipeline } from "../model.ts";
import { type Blueprint, mapValues } from "../rehearsal.ts";
import type { Hosts } from "../sources.ts";
import type { StateDict } from "../weights.ts";

/** A stored tensor that says where its bytes are. */
export type FileTensor = StoredTensor & TensorEntry & { file: TensorFile };

export interface Form {
  quantize?: unknown;
  pixelRange?: unknown;
  loras?: LoraChoice[];
  /** For finding those. */
  hosts?: Hosts;
  signal?: AbortSignal;
}

const loraLoading = () => import("../loras/loras.ts");

export const modulesOf = ({ components: { autoencoder }, architecture }: Checkpoint) =>
  Promise.all([
    autoencoder && AUTOENCODERS[autoencoder.className]?.load(),
    PIPELINES[architecture]?.load(),
    architecture === LORA && loraLoading(),
  ]);

function stateDictOf({ files, location }: Component): StateDict {
  const tensors = files.flatMap((file) => file.tensors.map((entry): FileTensor => ({ ...entry, file })));
  return { location, tensors: new Map(tensors.map((tensor) => [tensor.name, tensor])) };
}

/** `usual` is the autoencoder's default, if its class leaves the range open. Only that one is the caller's to choose. */
function choosePixelRange({ index }: Checkpoint, usual: PixelRange | undefined, wanted: unknown) {
  const fixed = pixelRangeOf(index._class_name);
  const given = Array.isArray(wanted) && wanted.length === 2 && [0, -1].includes(wanted[0]) && wanted[1] === 1;
  if (wanted !== undefined && !given) throw invalid(`pixelRange cannot be ${show(wanted)}. Pass [0, 1] or [-1, 1].`);
  if (given && !usual) throw invalid("pixelRange is for a VQModel, and this checkpoint has none. Leave it out.");
  if (given && fixed && wanted[0] !== fixed[0])
    throw invalid(`${index._class_name} gives its autoencoder pixels in [${fixed.join(", ")}]. Leave pixelRange out.`);
  const range = fixed ?? (wanted as PixelRange | undefined) ?? usual;
  return { range, open: fixed ? undefined : range };
}

function manifestOf({ license }: Checkpoint, kind: ModelKind, architecture: string, location: string): Manifest {
  return {
    format: "diffusers",
    version: 1,
    kind,
    architecture,
    license,
    location,
    vocabulary: "",
    config: {},
    conditions: [],
    files: [],
    variants: {},
  };
}

/** Codes name an autoencoder by its files, so no LoRA may change that. */
async function lorasOf({ loras, hosts, signal }: Form, { autoencoder: _, ...others }: Record<string, StateDict>) {
  if (!(loras?.length && hosts && signal)) return undefined;
  return (await loraLoading()).openLoras(loras, others, hosts, signal);
}

export async function blueprintOf(
  checkpoint: Checkpoint,
  form: Form,
): Promise<Blueprint & { pixelRange?: PixelRange; loras?: Loras }> {
  const { quantize, pixelRange } = form;
  const { url, architecture, components, index } = checkpoint;
  const [autoencoderClass, pipeline] = await modulesOf(checkpoint);
  const pixels = choosePixelRange(checkpoint, autoencoderClass?.PIXEL_RANGE, pixelRange);

  function build(parameters: Record<string, Parameters>): Pipeline {
    const withParameters = (own: Component, name: string): Submodel => ({ ...own, p: parameters[name] as Parameters });
    const { autoencoder, ...others } = mapValues(components, withParameters);
    const initial = { variant: STANDARD, tensors: [], users: 1 };
    const loaded: Pipeline = {};
    if (autoencoderClass && autoencoder) {
      autoencoder.p.skip("loss"); // A trainer's discriminator and perceptual network.
      const manifest = manifestOf(checkpoint, "tokenizer", autoencoder.className, autoencoder.location);
      const network = autoencoderClass.build(autoencoder, pixels.range);
      loaded.tokenizer = { ...initial, method: autoencoderClass, manifest, network };
    }
    if (pipeline) {
      const { conditions = [], ...network } = pipeline.build(others, index);
      const manifest = { ...manifestOf(checkpoint, "generator", architecture, url + INDEX_FILE), conditions };
      loaded.generator = { ...initial, method: pipeline, manifest, network };
    }
    checkPair(loaded);
    return loaded;
  }

  const stateDicts = mapValues(components, stateDictOf);
  return {
    stateDicts,
    loras: await lorasOf(form, stateDicts),
    packing: quantize ? quantizing(quantize as Quantization) : undefined,
    pixelRange: pixels.open,
    build,
  };
}
