/** Gives layers empty tensors, and notes how to fill each one when its part of the file goes by. */
import { invalidModel } from "../../../contract/schema.ts";
import type { Quantization } from "../../../contract/types.ts";
import type { WeightFormat } from "../../../wgsl/loaders.ts";
import type { Tensor } from "../../device/device.ts";
import { product } from "../../device/shapes.ts";
import type { Affine, Matrix } from "../../ops/matrix.ts";
import { unsupported } from "../../published/config.ts";
import type { Rows, StateDict } from "../../published/state-dict.ts";
import type { Component } from "../../weights/checkpoint.ts";
import { FLOAT_FORMATS, pack, quantizedFormat, rowBytes, toFloats } from "../../weights/packing.ts";
import { type TensorEntry, wrongType } from "../../weights/safetensors.ts";
import type { Bytes } from "../../weights/transfer.ts";

export type Write = [into: Tensor, offset: number, data: ArrayBufferView<ArrayBuffer>];

/** What becomes of a run of a stored tensor's rows. */
export interface Fill {
  from: number;
  count: number;
  /** Whether it needs them all at once. */
  whole?: boolean;
  /** `first` counts from the start of the run. */
  convert(rows: Bytes, first: number): Write[];
}

/** Makes a tensor that holds these values, or so many bytes of zeros. */
export type Allocate = (data: Float32Array<ArrayBuffer> | number, shape: number[], name: string) => Tensor;

/** Each stored tensor that the network uses, with its uses. */
export type Fills = Map<TensorEntry, Fill[]>;

/** Old files hold these counting numbers, which are no weights. */
const DERIVED = /\.position_ids$/;

export function checkAllUsed({ files, location }: Component, fills: Fills): void {
  const unused = files
    .flatMap(({ tensors }) => tensors)
    .find((entry) => !fills.has(entry) && !DERIVED.test(entry.name));
  if (unused) throw unsupported(location, `comes with the tensor "${unused.name}"`);
}

/** [inputs, outputs, 2, 2] to [2, 2, outputs, inputs] */
function byCorner(values: Float32Array<ArrayBuffer>, inputs: number, outputs: number): Float32Array<ArrayBuffer> {
  return values.map((_, i) => {
    const input = i % inputs;
    const row = Math.floor(i / inputs);
    return values[4 * (input * outputs + (row % outputs)) + Math.floor(row / outputs)] as number;
  });
}

const countOf = ({ of, count = of }: Rows): number => count;
const rowsIn = (parts: Rows[]): number => parts.reduce((sum, part) => sum + countOf(part), 0);

export function stateDictOf(
  { files, location }: Component,
  allocate: Allocate,
  fills: Fills,
  quantize?: Quantization,
): StateDict {
  const stored = new Map(files.flatMap(({ tensors }) => tensors.map((entry) => [entry.name, entry])));

  function entryOf(name: string, shape: number[]): TensorEntry {
    const entry = stored.get(name);
    if (!entry) throw invalidModel(location, `describes a network with the tensor "${name}", which its weights lack`);
    if (!Object.hasOwn(FLOAT_FORMATS, entry.dtype)) throw wrongType(location, entry, FLOAT_FORMATS);
    if (entry.shape.join() === shape.join()) return entry;
    throw invalidModel(location, `needs "${name}" to be [${shape.join(", ")}], but it is [${entry.shape.join(", ")}]`);
  }

  const expect = (entry: TensorEntry, fill: Fill): unknown => fills.set(entry, [...(fills.get(entry) ?? []), fill]);
  const filled = (length: number, value: number): Tensor =>
    allocate(new Float32Array(length).fill(value), [length], "");

  function tensor(name: string, shape: number[]): Tensor {
    const entry = entryOf(name, shape);
    const [count = 1, ...row] = shape;
    const into = allocate(4 * product(shape), shape, name);
    expect(entry, {
      from: 0,
      count,
      convert: (rows, first) => [[into, 4 * first * product(row), toFloats(rows, entry.dtype)]],
    });
    return into;
  }

  /** An empty matrix, and how rows of floats get into it. */
  function emptyMatrix(name: string, format: WeightFormat, outputs: number, inputs: number, window = 1) {
    const layout = { format, inputs, taps: window ** 2 };
    const values = allocate(outputs * rowBytes(layout), [outputs, layout.taps * inputs], name);
    const matrix: Matrix = { format, outputs, inputs, window, values, scale: filled(outputs, 1) };
    function writes(rows: Bytes, dtype: string, first: number): Write[] {
      const { values: packed, scale } = pack(rows, dtype, layout);
      const own: Write = [values, first * rowBytes(layout), packed];
      return scale ? [own, [matrix.scale, 4 * first, scale]] : [own];
    }
    return { matrix, writes };
  }

  function matrixOf(parts: Rows[], inputs: number, window?: number, wanted?: WeightFormat): Matrix {
    const entries = parts.map(({ name, of }) =>
      entryOf(`${name}.weight`, [of, inputs, ...(window ? [window, window] : [])]),
    );
    const [dtype = "F32", another] = new Set(entries.map((entry) => entry.dtype));
    const format = wanted ?? (FLOAT_FORMATS[another ? "F32" : dtype] as WeightFormat);
    const { matrix, writes } = emptyMatrix(`${parts[0]?.name}`, format, rowsIn(parts), inputs, window);
    for (const [i, part] of parts.entries()) {
      const entry = entries[i] as TensorEntry;
      const start = rowsIn(parts.slice(0, i));
      const convert: Fill["convert"] = (rows, first) => writes(rows, entry.dtype, start + first);
      expect(entry, { from: part.from ?? 0, count: countOf(part), convert });
    }
    return matrix;
  }

  function biasOf(parts: Rows[], biased: boolean): Tensor {
    const shifts = parts.flatMap((part) => Array<number>(countOf(part)).fill(part.shift ?? 0));
    const into = allocate(Float32Array.from(shifts), [shifts.length], "");
    for (const [i, part] of biased ? parts.entries() : []) {
      const entry = entryOf(`${part.name}.bias`, [part.of]);
      const start = rowsIn(parts.slice(0, i));
      const shifted = (rows: Bytes) => toFloats(rows, entry.dtype).map((bias) => bias + (part.shift ?? 0));
      const convert: Fill["convert"] = (rows, first) => [[into, 4 * (start + first), shifted(rows)]];
      expect(entry, { from: part.from ?? 0, count: countOf(part), convert });
    }
    return into;
  }

  function doubling(name: string, inputs: number, outputs: number, biased: boolean): Affine {
    const entry = entryOf(`${name}.weight`, [inputs, outputs, 2, 2]);
    const { matrix, writes } = emptyMatrix(name, "f32", 4 * outputs, inputs);
    const turned = (rows: Bytes) => new Uint8Array(byCorner(toFloats(rows, entry.dtype), inputs, outputs).buffer);
    expect(entry, { from: 0, count: inputs, whole: true, convert: (rows) => writes(turned(rows), "F32", 0) });
    return { ...matrix, bias: biasOf(Array(4).fill({ name, of: outputs }), biased) };
  }

  function within(prefix: string, biased: boolean): StateDict {
    const full = (parts: Rows[]): Rows[] => parts.map((part) => ({ ...part, name: prefix + part.name }));
    const affine = (parts: Rows[], inputs: number, window?: number): Affine => ({
      ...matrixOf(full(parts), inputs, window, quantize && quantizedFormat(quantize, inputs, !window)),
      bias: biasOf(full(parts), biased),
    });
    return {
      at: (name) => within(`${prefix}${name}.`, biased),
      biased: (has) => within(prefix, has),
      has: (name) => stored.has(prefix + name),
      linear: (name, inputs, of) => affine([{ name, of }], inputs),
      conv: (name, inputs, of, window) => affine([{ name, of }], inputs, window),
      stacked: (inputs, ...parts) => affine(parts, inputs),
      embedding: (width, ...parts) => matrixOf(full(parts), width, undefined, quantize && "int8"),
      codebook: (name, of, width) => matrixOf(full([{ name, of }]), width, undefined, "f32"),
      doubling: (name, inputs, outputs) => doubling(prefix + name, inputs, outputs, biased),
      tensor: (name, ...shape) => tensor(prefix + name, shape),
      bias: (name, of) => biasOf(full([{ name, of }]), biased),
      table: (values, ...shape) => allocate(values, shape, prefix),
      norm: (kind, name, width, epsilon) => ({
        kind,
        epsilon,
        gain: name ? tensor(`${prefix}${name}.weight`, [width]) : filled(width, 1),
        bias: name && kind === "layer" && biased ? tensor(`${prefix}${name}.bias`, [width]) : filled(width, 0),
      }),
    };
  }

  return within("", true);
}
