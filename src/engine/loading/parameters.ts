/** Hands layers their weights in the forms that the kernels read, whichever file they come from and whenever. */
import { invalidModel } from "../../contract/schema.ts";
import type { Tensor } from "../device/device.ts";
import { product } from "../device/shapes.ts";
import type { Parameters, Rows } from "../nn/layer.ts";
import { type Affine, formatOf, type Matrix, type PackedValues, rowBytes, toKernelOrder } from "../ops/matrix.ts";
import type { StoredTensor } from "../weights/formats/format.ts";
import type { Bytes } from "../weights/hosts/transfer.ts";
import { FLOAT_FORMATS, type Packing, PLAIN, toFloats, valuesIn, wrongType } from "../weights/packing.ts";
import type { Weights, Write } from "./weights.ts";

const LAYER_NORM_EPSILON = 1e-5;

const ones = (length: number): Float32Array<ArrayBuffer> => new Float32Array(length).fill(1);
const countOf = ({ of, count = of }: Rows): number => count;
const rowsIn = (parts: Rows[]): number => parts.reduce((sum, part) => sum + countOf(part), 0);
const sidesOf = (window?: number): number[] => (window ? [window, window] : []);

export function parametersOf(weights: Weights, packing: Packing = PLAIN): Parameters {
  const { tensors, location } = weights.stateDict;
  const table = (data: PackedValues, ...shape: number[]): Tensor => weights.constant(data, shape, "a table");

  function floats(name: string, shape: number[], dtypes: object = FLOAT_FORMATS): StoredTensor {
    const tensor = weights.find(name, shape);
    if (Object.hasOwn(dtypes, tensor.dtype)) return tensor;
    throw wrongType(location, name, tensor.dtype, dtypes);
  }

  function values(name: string, shape: number[]): Float32Array<ArrayBuffer> {
    const source = floats(name, shape);
    return toFloats(weights.bytesOf(source), source.dtype);
  }

  function tensor(name: string, shape: number[]): Tensor {
    const source = floats(name, shape);
    const [count = 1, ...row] = shape;
    const into = weights.constant(4 * product(shape), shape, name);
    const convert = (rows: Bytes, first: number): Write[] => [
      [into, 4 * first * product(row), toFloats(rows, source.dtype)],
    ];
    weights.fill({ source, from: 0, count, convert });
    return into;
  }

  /** Each part's rows follow those of the part before. `convert` is told where the first that it gets belongs. */
  function fillFrom(
    parts: Rows[],
    sources: StoredTensor[],
    convert: (rows: Bytes, at: number, dtype: string, part: Rows) => Write[],
  ): void {
    for (const [i, part] of parts.entries()) {
      const source = sources[i] as StoredTensor;
      const start = rowsIn(parts.slice(0, i));
      weights.fill({
        source,
        from: part.from ?? 0,
        count: countOf(part),
        convert: (rows, first) => convert(rows, start + first, source.dtype, part),
      });
    }
  }

  function floatMatrix(parts: Rows[], inputs: number, plain: boolean, window?: number, limit?: number): Matrix {
    const dtypes = plain ? packing.dtypes : FLOAT_FORMATS;
    const sources = parts.map(({ name, of }) => floats(`${name}.weight`, [of, inputs, ...sidesOf(window)], dtypes));
    const [dtype = "F32", another] = new Set(sources.map((source) => source.dtype));
    const format = packing.formatOf(another ? "F32" : dtype, inputs, plain);
    const layout = { format, inputs, taps: product(sidesOf(window)) };
    const outputs = rowsIn(parts);
    const shape = [outputs, layout.taps * inputs];
    const values = weights.constant(outputs * rowBytes(layout), shape, `${parts[0]?.name}`, limit);
    const scale = table(ones(outputs), outputs);
    fillFrom(parts, sources, (rows, at, dtype) => {
      const packed = packing.pack(rows, dtype, layout);
      const own: Write = [values, at * rowBytes(layout), packed.values];
      return packed.scale ? [own, [scale, 4 * at, packed.scale]] : [own];
    });
    return { format, outputs, inputs, window: window ?? 1, values, scale };
  }

  function matrix(data: PackedValues, outputs: number, inputs: number, window = 1, scale = ones(outputs)): Matrix {
    const ordered = toKernelOrder(data, inputs, window * window);
    const values = table(ordered, ordered.length);
    return { format: formatOf(data), outputs, inputs, window, values, scale: table(scale, outputs) };
  }

  /** A layer that was quantized before it was stored, as docs/formats.md describes. Undefined for any other. */
  function storedMatrix(name: string, outputs: number, inputs: number, window?: number) {
    const dtype = tensors.get(`${name}.weight`)?.dtype;
    const [inputStep] = tensors.has(`${name}.input_step`) ? values(`${name}.input_step`, [1]) : [];
    const int4 = dtype === "U8";
    const scaled = int4 || dtype === "I8";
    if (!scaled && inputStep === undefined) return undefined;
    if (int4 && (window || inputs % 8))
      throw invalidModel(location, `stores "${name}" as int4, which needs rows of a multiple of 8 values`);
    const source = weights.find(`${name}.weight`, [outputs, int4 ? inputs / 2 : inputs, ...sidesOf(window)]);
    const factors = scaled ? values(`${name}.weight_scale`, [outputs]) : ones(outputs);
    const scale = factors.map((factor) => factor * (inputStep ?? 1));
    const data = valuesIn(weights.bytesOf(source), source.dtype, location, name);
    return { ...matrix(data, outputs, inputs, window, scale), inputStep };
  }

  function biasOf(parts: Rows[], biased: boolean): Tensor {
    const shifts = new Float32Array(rowsIn(parts));
    for (const [i, { shift = 0 }] of parts.entries()) shifts.fill(shift, rowsIn(parts.slice(0, i)));
    const into = table(shifts, shifts.length);
    if (!biased) return into;
    const sources = parts.map(({ name, of }) => floats(`${name}.bias`, [of]));
    fillFrom(parts, sources, (rows, at, dtype, { shift = 0 }) => [
      [into, 4 * at, toFloats(rows, dtype).map((bias) => bias + shift)],
    ]);
    return into;
  }

  function within(prefix: string, biased: boolean): Parameters {
    const full = (...parts: Rows[]): Rows[] => parts.map((part) => ({ ...part, name: prefix + part.name }));
    const layer = (parts: Rows[], inputs: number, window?: number): Matrix =>
      floatMatrix(parts, inputs, !window, window, weights.layerLimit);
    const embedding = (parts: Rows[], width: number): Matrix => floatMatrix(parts, width, false);
    const affine = (name: string, inputs: number, of: number, window?: number): Affine => ({
      ...(storedMatrix(prefix + name, of, inputs, window) ?? layer(full({ name, of }), inputs, window)),
      bias: biasOf(full({ name, of }), biased),
    });
    const norm: Parameters["norm"] = (kind, name, width, epsilon) => ({
      kind,
      epsilon,
      gain: name ? tensor(`${prefix}${name}.weight`, [width]) : table(ones(width), width),
      bias: biasOf(full({ name: name ?? "", of: width }), biased && kind === "layer" && !!name),
    });
    function skip(...names: string[]): void {
      for (const [own, tensor] of tensors)
        if (names.some((name) => `${own}.`.startsWith(`${prefix}${name}.`))) weights.known.add(tensor);
    }
    return {
      at: (name) => within(`${prefix}${name}.`, biased),
      biased: (has) => within(prefix, has),
      has: (name) => tensors.has(prefix + name),
      skip,
      linear: (name, inputs, outputs) => affine(name, inputs, outputs),
      conv: affine,
      stacked: (inputs, ...parts) => ({ ...layer(full(...parts), inputs), bias: biasOf(full(...parts), biased) }),
      embedding: (name, of, width) => storedMatrix(prefix + name, of, width) ?? embedding(full({ name, of }), width),
      stackedEmbedding: (width, ...parts) => embedding(full(...parts), width),
      norm,
      layerNorm: (name, width) => norm("layer", name, width, LAYER_NORM_EPSILON),
      bias: (name, of) => biasOf(full({ name, of }), biased),
      tensor: (name, ...shape) => tensor(prefix + name, shape),
      values: (name, ...shape) => values(prefix + name, shape),
      table,
      matrix: (data, rows, width) => ({ ...matrix(data, rows, width), bias: table(new Float32Array(rows), rows) }),
    };
  }

  return within("", true);
}
