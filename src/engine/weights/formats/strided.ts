/** Tensors whose elements do not follow each other row by row: transposed, sliced, channels-last or expanded. */
import { product } from "../../device/shapes.ts";
import type { TensorEntry } from "./format.ts";

/** The strides count words, in the source and in the result. */
interface Axis {
  size: number;
  stride: number;
  outStride: number;
}

type Words = Uint8Array | Uint16Array | Uint32Array;

/** A tile's side. The cache lines that one row of it touches are still there for the next row. */
const TILE = 32;
const UNIT_AXIS: Axis = { size: 1, stride: 0, outStride: 0 };

/** How many elements lie from a tensor's first to its last, both included. */
export const extent = (shape: number[], strides: number[]): number =>
  shape.includes(0) ? 0 : shape.reduce((sum, size, i) => sum + (size - 1) * (strides[i] as number), 1);

/** As in PyTorch, an axis of one element may have any stride, and so may every axis of an empty tensor. */
export function isContiguous(shape: number[], strides: number[]): boolean {
  let expected = 1;
  for (let i = shape.length - 1; i >= 0; i--) {
    if (shape[i] !== 1 && strides[i] !== expected) return shape.includes(0);
    expected *= shape[i] as number;
  }
  return true;
}

/** From the innermost outwards, without those of one element, and with neighbours joined that walk as one. */
function axesOf(shape: number[], strides: number[]): Axis[] {
  const axes: Axis[] = [];
  let outStride = 1;
  for (let i = shape.length - 1; i >= 0; i--) {
    const size = shape[i] as number;
    const stride = strides[i] as number;
    const inner = axes.at(-1);
    if (inner && stride === inner.size * inner.stride) inner.size *= size;
    else if (size > 1) axes.push({ size, stride, outStride });
    outStride *= size;
  }
  return axes;
}

function copyPlane(source: Words, from: number, out: Words, to: number, rows: Axis, columns: Axis): void {
  const step = columns.stride;
  for (let top = 0; top < rows.size; top += TILE) {
    const bottom = Math.min(top + TILE, rows.size);
    for (let left = 0; left < columns.size; left += TILE) {
      const width = Math.min(TILE, columns.size - left);
      for (let row = top; row < bottom; row++) {
        const read = from + row * rows.stride + left * step;
        const write = to + row * rows.outStride + left;
        for (let i = 0; i < width; i++) out[write + i] = source[read + i * step] as number;
      }
    }
  }
}

function copy(source: Words, out: Words, axes: Axis[]): void {
  const [columns = UNIT_AXIS, ...others] = axes;
  // Columns are neighbours in the result, so the rows are the nearest to being neighbours in the source.
  const [rows = UNIT_AXIS, ...outer] = others.sort((a, b) => a.stride - b.stride);
  const planes = product(outer.map(({ size }) => size));
  for (let plane = 0; plane < planes; plane++) {
    let from = 0;
    let to = 0;
    let rest = plane;
    for (const { size, stride, outStride } of outer) {
      from += (rest % size) * stride;
      to += (rest % size) * outStride;
      rest = Math.floor(rest / size);
    }
    copyPlane(source, from, out, to, rows, columns);
  }
}

/** A tensor's elements row by row, in a new buffer. `bytes` are the file's from `entry.from` to `entry.to`. */
export function contiguous(bytes: Uint8Array, entry: TensorEntry): Uint8Array<ArrayBuffer> {
  const { shape, strides } = entry;
  const length = entry.to - entry.from;
  if (!strides || length === 0) return bytes.slice(0, length);
  const elementBytes = length / extent(shape, strides);
  // Integers, since a copy through floats could change the bits of a NaN.
  const Words = elementBytes === 1 ? Uint8Array : elementBytes === 2 ? Uint16Array : Uint32Array;
  const wordBytes = Words.BYTES_PER_ELEMENT;
  const aligned = bytes.byteOffset % wordBytes === 0 ? bytes : new Uint8Array(bytes);
  const source = new Words(aligned.buffer as ArrayBuffer, aligned.byteOffset, length / wordBytes);
  // A wider element is one more axis, of words.
  const words = elementBytes / wordBytes;
  const out = new Words(product(shape) * words);
  copy(source, out, axesOf([...shape, words], [...strides.map((stride) => stride * words), 1]));
  return new Uint8Array(out.buffer);
}
