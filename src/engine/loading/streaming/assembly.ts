/** What a published model is put together from, whether it came as a diffusers folder or as lone files. */
import type { Inspection, ModelKind, Quantization } from "../../../contract/types.ts";
import type { Checkpoint, Component, TensorFile } from "../../weights/checkpoint.ts";
import type { StoredTensor, TensorEntry } from "../../weights/formats/format.ts";
import { keepingBlocks } from "../../weights/gguf-packing.ts";
import type { Folder } from "../../weights/hosts/folder.ts";
import { type Manifest, STANDARD } from "../../weights/manifest.ts";
import { type Packing, PLAIN } from "../../weights/packing.ts";
import { quantizing } from "../../weights/quantize.ts";
import type { Loras } from "../loras/loras.ts";
import type { Model } from "../model.ts";
import type { Blueprint } from "../rehearsal.ts";
import type { StateDict } from "../weights.ts";

/** A stored tensor that says where its bytes are. */
export type FileTensor = StoredTensor & TensorEntry & { file: TensorFile };

/** If it is `stored`, its host has failed. */
export interface LocatedCheckpoint {
  folder: Folder;
  checkpoint: Checkpoint;
  stored?: boolean;
}

export interface Assembly extends Blueprint {
  /** The model's own, and then any that it takes its tokenizer or other components from. Each is stored by itself. */
  origins: [LocatedCheckpoint, ...LocatedCheckpoint[]];
  loras?: Loras;
  /** The components that take turns in memory, unless a limit says that they need not. */
  inTurns?: string[];
  /** What a caller is told beside its sizes, once it has been built. */
  remarks(): Pick<Inspection, "previews" | "pixelRange" | "skipped" | "config" | "families" | "warnings">;
}

export const packingFor = (quantize: unknown): Packing =>
  keepingBlocks(quantize ? quantizing(quantize as Quantization) : PLAIN);

export function stateDictOf({ files, location, weightsLocation = location }: Component): StateDict {
  const tensors = files.flatMap((file) => file.tensors.map((entry): FileTensor => ({ ...entry, file })));
  return { location: weightsLocation, tensors: new Map(tensors.map((tensor) => [tensor.name, tensor])) };
}

type Facts = Pick<Manifest, "architecture" | "license" | "location"> & Partial<Pick<Manifest, "conditions">>;

/** With the manifest that a model of our own would have. */
export function modelOf<Network, Method>(
  kind: ModelKind,
  method: Method,
  network: Network,
  facts: Facts,
): Model<Network, Method> {
  const manifest: Manifest = {
    format: "diffusers",
    version: 1,
    kind,
    vocabulary: "",
    config: {},
    conditions: [],
    files: [],
    variants: {},
    ...facts,
  };
  return { method, network, manifest, variant: STANDARD, tensors: [], users: 1 };
}
