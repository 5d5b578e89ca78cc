/** A diffusers folder as plain data: all that can be known without its weights. docs/formats.md says how it is stored. */
import type { ModelKind } from "../../contract/types.ts";
import type { TensorEntry } from "./formats/format.ts";

export const INDEX_FILE = "model_index.json";
export const CONFIG_FILE = "config.json";

/** The architectures of a stored LoRA, and of one of `components`. Neither is a model by itself. */
export const LORA = "lora";
export const COMPONENT = "component";

/** A folder that is loaded without some of its components' weights is stored apart from the whole, under this path. */
export const pathWithout = (components: string[]): string => (components.length ? `#without=${components}` : "");

/** Part of the stored format. */
export const PIECE_BYTES = 2 ** 22;

/** From a first byte up to, and without, a last. */
export type Range = [from: number, to: number];

export interface TensorFile {
  /** Within the whole folder. */
  path: string;
  bytes: number;
  stamp: string;
  /** A digest of its address, its stamp and its first bytes. It names the file's pieces in the cache. */
  fingerprint: string;
  tensors: TensorEntry[];
  /** As its host lists it. */
  sha256?: string;
  /** What the model reads of it, in order. None until that is known. */
  ranges: Range[];
  /** Of its pieces' digests, once they have all been read and found sound. */
  digest?: string;
}

/** A network, scheduler or text tokenizer. */
export interface Component {
  className: string;
  /** Of its configuration, for messages. */
  location: string;
  /** The same, for weights that came without one. */
  weightsLocation?: string;
  config: Record<string, unknown>;
  /** Its other small files that exist, by name. Those in JSON are parsed. */
  extras: Record<string, unknown>;
  files: TensorFile[];
}

export interface Checkpoint {
  version: 2;
  url: string;
  kind: ModelKind;
  /** The class of the pipeline, or of a lone autoencoder. */
  architecture: string;
  license: string;
  /** The model_index.json of the pipeline that it is, or is part of. */
  index: Record<string, unknown>;
  /** By subfolder, except that any autoencoder goes by "autoencoder". */
  components: Record<string, Component>;
}

export const filesOf = ({ components }: Pick<Checkpoint, "components">): TensorFile[] =>
  Object.values(components).flatMap(({ files }) => files);

/** What is downloaded, checked and cached at a time, so that a broken download resumes. */
export interface Piece {
  key: string;
  from: number;
  to: number;
}

/** The file's ranges, cut at each multiple of PIECE_BYTES. */
export function piecesOf({ fingerprint, bytes, ranges }: TensorFile): Piece[] {
  const pieces: Piece[] = [];
  for (const [start, end] of ranges) {
    for (let from = start; from < end; ) {
      const index = Math.floor(from / PIECE_BYTES);
      const boundary = Math.min(bytes, (index + 1) * PIECE_BYTES);
      const to = Math.min(end, boundary);
      const part = from % PIECE_BYTES || to < boundary ? `:${from}-${to}` : "";
      pieces.push({ key: `piece:${fingerprint}:${index}${part}`, from, to });
      from = to;
    }
  }
  return pieces;
}
