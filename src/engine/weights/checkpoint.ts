/** A diffusers folder as plain data: all that can be known without its weights. */
import type { ModelKind } from "../../contract/types.ts";
import type { TensorEntry } from "./safetensors.ts";

export const INDEX_FILE = "model_index.json";
export const CONFIG_FILE = "config.json";

export interface TensorFile {
  /** Within the whole folder. */
  path: string;
  bytes: number;
  stamp: string;
  /** A digest of its address, its stamp and its first bytes. It names the file's pieces in the cache. */
  fingerprint: string;
  tensors: TensorEntry[];
}

/** A network, scheduler or text tokenizer. */
export interface Component {
  className: string;
  /** Of its configuration, for messages. */
  location: string;
  config: Record<string, unknown>;
  /** Its other small files that exist, by name. Those in JSON are parsed. */
  extras: Record<string, unknown>;
  files: TensorFile[];
}

export interface Checkpoint {
  version: 1;
  url: string;
  kind: ModelKind;
  /** The class of the pipeline, or of a lone autoencoder. */
  architecture: string;
  license: string;
  /** The pipeline's model_index.json. */
  index: Record<string, unknown>;
  autoencoder?: Component;
  /** A pipeline's other components, by subfolder. */
  components: Record<string, Component>;
}

export const filesOf = ({ autoencoder, components }: Checkpoint): TensorFile[] =>
  [autoencoder, ...Object.values(components)].flatMap((own) => own?.files ?? []);
