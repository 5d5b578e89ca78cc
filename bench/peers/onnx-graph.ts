/** Writes ONNX models, so that the benchmark needs no Python. Values are named by strings. */
import { onnx } from "onnx-proto";
import type { Operand } from "../operands.ts";

export interface Feed {
  values: Float32Array<ArrayBuffer> | Int32Array<ArrayBuffer>;
  shape: number[];
}

/** One of ONNX's external data files. */
export interface ExternalFile {
  path: string;
  data: Uint8Array;
}

/** A number is an integer attribute; floats are wrapped. */
type Attributes = Record<string, number | number[] | string | { float: number }>;

const { FLOAT, INT32, INT64, UINT8 } = onnx.TensorProto.DataType;
const Kind = onnx.AttributeProto.AttributeType;

/** Weights of more bytes than this stay out of the model: protobuf holds 2 GB, and Wasm's 4 GB would take two copies. */
const LARGE_MODEL = 2 ** 30;

function attribute([name, value]: [string, Attributes[string]]): onnx.IAttributeProto {
  if (typeof value === "number") return { name, type: Kind.INT, i: value };
  if (typeof value === "string") return { name, type: Kind.STRING, s: new TextEncoder().encode(value) };
  return Array.isArray(value) ? { name, type: Kind.INTS, ints: value } : { name, type: Kind.FLOAT, f: value.float };
}

export class Graph {
  readonly feeds = new Map<string, Feed>();
  readonly #nodes: onnx.INodeProto[] = [];
  readonly #constants: onnx.ITensorProto[] = [];
  #names = 0;

  input(feed: Feed): string {
    const name = `v${this.#names++}`;
    this.feeds.set(name, feed);
    return name;
  }

  constant({ values, shape }: Operand): string {
    return this.#add({ dims: shape, dataType: FLOAT, rawData: new Uint8Array(values.buffer) });
  }

  bytes(values: Uint8Array, shape: number[]): string {
    return this.#add({ dims: shape, dataType: UINT8, rawData: values });
  }

  integers(...values: number[]): string {
    return this.#add({ dims: [values.length], dataType: INT64, int64Data: values });
  }

  /** An operator is named as in ONNX, or with "microsoft." before it for ONNX Runtime's fused ones. */
  op(name: string, input: string[], attributes: Attributes = {}): string {
    return this.outputsOf(name, input, attributes, [true])[0] as string;
  }

  /** For an operator with optional outputs, of which those that are not wanted get no name. */
  outputsOf(name: string, input: string[], attributes: Attributes, wanted: boolean[]): string[] {
    const output = wanted.map((isWanted) => (isWanted ? `v${this.#names++}` : ""));
    const [opType, vendor] = name.split(".").reverse();
    this.#nodes.push({
      opType,
      domain: vendor ? `com.${vendor}` : "",
      input,
      output,
      attribute: Object.entries(attributes).map(attribute),
    });
    return output;
  }

  reshape(x: string, ...shape: number[]): string {
    return this.op("Reshape", [x, this.integers(...shape)]);
  }

  transpose(x: string, ...perm: number[]): string {
    return this.op("Transpose", [x], { perm });
  }

  /** Moves each matrix of a large model to a file of its own, which the runtime copies straight to the GPU. */
  takeExternalData(): ExternalFile[] {
    const bytes = this.#constants.reduce((sum, { rawData }) => sum + (rawData?.length ?? 0), 0);
    const matrices = this.#constants.filter(({ dims }) => (dims?.length ?? 0) > 1);
    return (bytes > LARGE_MODEL ? matrices : []).map((tensor) => {
      const file = {
        path: `${tensor.name}.bin`,
        data: tensor.rawData as Uint8Array,
      };
      tensor.rawData = null;
      tensor.dataLocation = onnx.TensorProto.DataLocation.EXTERNAL;
      tensor.externalData = [
        { key: "location", value: file.path },
        { key: "length", value: String(file.data.length) },
      ];
      return file;
    });
  }

  serialise(output: string): Uint8Array {
    const input = [...this.feeds].map(([name, { values, shape }]) => ({
      name,
      type: {
        tensorType: {
          elemType: values instanceof Int32Array ? INT32 : FLOAT,
          shape: { dim: shape.map((dimValue) => ({ dimValue })) },
        },
      },
    }));
    const graph = {
      name: "bench",
      node: this.#nodes,
      initializer: this.#constants,
      input,
      output: [{ name: output, type: { tensorType: { elemType: FLOAT } } }],
    };
    const opsetImport = [
      { domain: "", version: 20 },
      { domain: "com.microsoft", version: 1 },
    ];
    return onnx.ModelProto.encode({ irVersion: 9, opsetImport, graph }).finish();
  }

  #add(tensor: onnx.ITensorProto): string {
    const name = `v${this.#names++}`;
    this.#constants.push({ ...tensor, name });
    return name;
  }
}
