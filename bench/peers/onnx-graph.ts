/** Writes ONNX models, so that the benchmark needs no Python. Values are named by strings. */
import { onnx } from "onnx-proto";
import type { Operand } from "../operands.ts";

export interface Feed {
  values: Float32Array<ArrayBuffer> | Int32Array<ArrayBuffer>;
  shape: number[];
}

/** A number is an integer attribute; floats are wrapped. */
type Attributes = Record<string, number | number[] | string | { float: number }>;

const { FLOAT, INT32, INT64 } = onnx.TensorProto.DataType;
const Kind = onnx.AttributeProto.AttributeType;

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

  integers(...values: number[]): string {
    return this.#add({ dims: [values.length], dataType: INT64, int64Data: values });
  }

  /** An operator is named as in ONNX, or with "microsoft." before it for ONNX Runtime's fused ones. */
  op(name: string, input: string[], attributes: Attributes = {}): string {
    const output = `v${this.#names++}`;
    const [opType, vendor] = name.split(".").reverse();
    this.#nodes.push({
      opType,
      domain: vendor ? `com.${vendor}` : "",
      input,
      output: [output],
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
