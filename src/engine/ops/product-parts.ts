/** Dispatches a product, in parts where an operand is more than a kernel may bind. Parts give the whole's bits. */
import { type MatmulParams, type MatmulVariant, matmulKernel } from "../../wgsl/matmul.ts";
import { RANGE_ALIGNMENT, type Tensor } from "../device/device.ts";
import { rowBytes } from "./matrix.ts";

type Tensors = Record<keyof ReturnType<typeof matmulKernel>["buffers"], Tensor | undefined> &
  Record<"x" | "w" | "out", Tensor>;

/** Some rows of a matrix: from `start` up to `end`, of so many words each. */
interface Span {
  start: number;
  end: number;
  words: number;
}

/** It starts a little earlier where a binding must. */
function spanOf(from: number, end: number, words: number): Span {
  const step = RANGE_ALIGNMENT / Math.min(words & -words, RANGE_ALIGNMENT);
  return { start: from - (from % step), end, words };
}

const sliceOf = (tensor: Tensor, { start, end, words }: Span): Tensor =>
  tensor.slice(start * words, (end - start) * words);

/** Where the part's windows lie in x, by whole lines. */
function pixelsRead(p: MatmulParams): [from: number, end: number] {
  const pixelAt = (row: number, down: number, lines: number): number => {
    const line = Math.floor(row / p.out_width);
    const image = Math.floor(line / p.out_height);
    const read = ((line % p.out_height) * p.stride - p.top + down) >> p.zoom_bits;
    return (image * p.height + Math.max(0, Math.min(read, p.height - 1)) + lines) * p.width;
  };
  return [pixelAt(p.first_row, 0, 0), pixelAt(p.end_row - 1, p.window - 1, 1)];
}

/** What of each large operand the part needs. */
function spansOf(
  { format, input, glu, gated }: MatmulVariant,
  p: MatmulParams,
): Record<"x" | "w" | "out" | "gate", Span> {
  const weightWords = rowBytes({ format, inputs: p.inputs, taps: p.window ** 2 }) / 4;
  const entryOf = (row: number): number => Math.floor(row / p.gate_rows);
  return {
    x: spanOf(...pixelsRead(p), input === "int8" ? p.quads : p.inputs),
    w: glu
      ? spanOf(p.first_column / 2, p.out_stride + p.end_column / 2, weightWords)
      : spanOf(p.first_column, p.end_column, weightWords),
    out: spanOf(p.first_row, p.end_row, p.out_stride),
    gate: spanOf(entryOf(p.first_row), entryOf(p.end_row - 1) + 1, gated ? p.gate_stride : 1),
  };
}

function dispatchWhole(variant: MatmulVariant, tensors: Tensors, p: MatmulParams): void {
  const rows = p.end_row - p.first_row;
  const columns = p.end_column - p.first_column;
  const groups = Math.ceil(rows / variant.tile.rows) * Math.ceil(columns / variant.tile.columns);
  tensors.out.device.dispatch(matmulKernel(variant), tensors, p, groups, rows * columns * p.inputs * p.window ** 2);
}

/** Halves the columns until the weights fit, and then the rows until the rest does. The device refuses what cannot. */
function dispatchParts(variant: MatmulVariant, tensors: Tensors, p: MatmulParams): void {
  const { x, w, out, gate } = spansOf(variant, p);
  const fits = ({ start, end, words }: Span): boolean => 4 * (end - start) * words <= tensors.out.device.limit;
  const column = p.first_column + 4 * Math.ceil((p.end_column - p.first_column) / 8);
  const row = Math.ceil((p.first_row + p.end_row) / 2);
  if (!fits(w) && column < p.end_column) {
    dispatchParts(variant, tensors, { ...p, end_column: column });
    dispatchParts(variant, tensors, { ...p, first_column: column });
  } else if (fits(w) && ![x, out, gate].every(fits) && row < p.end_row) {
    dispatchParts(variant, tensors, { ...p, end_row: row });
    dispatchParts(variant, tensors, { ...p, first_row: row });
  } else {
    const slices = {
      x: sliceOf(tensors.x, x),
      w: sliceOf(tensors.w, w),
      out: sliceOf(tensors.out, out),
      residual: tensors.residual && sliceOf(tensors.residual, out),
      gate: tensors.gate && sliceOf(tensors.gate, gate),
    };
    const starts = { x_start: x.start, w_start: w.start, out_start: out.start, gate_start: gate.start };
    dispatchWhole(variant, { ...tensors, ...slices }, { ...p, ...starts });
  }
}

export function dispatchProduct(variant: MatmulVariant, tensors: Tensors, params: MatmulParams): void {
  const { x, w, out, gate } = tensors;
  const fits = Math.max(x.bytes, w.bytes, out.bytes, gate?.bytes ?? 0) <= out.device.limit;
  (fits ? dispatchWhole : dispatchParts)(variant, tensors, params);
}
