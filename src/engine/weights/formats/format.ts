/** What the reader of a file format gives: names, types, shapes and ranges. It reads no tensor's values. */

export interface TensorEntry {
  name: string;
  /** As safetensors spells it, such as "F32", or else as GGUF does. */
  dtype: string;
  shape: number[];
  /** The bytes that hold it, counted from the start of the file. Tensors may share them. */
  from: number;
  to: number;
  /** Only if its elements do not follow each other row by row: how many lie between neighbours on each axis. */
  strides?: number[];
  /** Only for GGUF's blocks, whose elements have no bytes of their own. */
  rowBytes?: number;
}

/** A tensor that a network may ask for. */
export interface StoredTensor extends Pick<TensorEntry, "dtype" | "shape" | "rowBytes"> {
  /** Row by row, once they have arrived. */
  bytes?: Uint8Array<ArrayBuffer>;
}

/** A file's tensors, by the dictionary that holds them: "" for the outermost, and else its keys joined by "/". */
export type StateDicts = Map<string, TensorEntry[]>;

export interface RandomAccess {
  /** For messages. */
  location: string;
  /** Fewer bytes only where the file ends. Each call may be a request to a distant host. */
  read(from: number, to: number): Promise<Uint8Array<ArrayBuffer>>;
  size(): Promise<number>;
}

export interface Format {
  /** By a file's first bytes, of which it gets at least 64 if there are so many. */
  recognises(start: Uint8Array): boolean;
  /** `bytes` is the length that the file must have. */
  read(file: RandomAccess): Promise<{ stateDicts: StateDicts; bytes: number }>;
}
