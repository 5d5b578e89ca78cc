import { SmaltiError } from "../../contract/errors.ts";
import type { Gpu } from "../gpu/gpu.ts";
import type { Block } from "./memory.ts";

export const product = (sizes: readonly number[]): number => sizes.reduce((a, b) => a * b, 1);

/** Rejects operands that would make a kernel read or write the wrong elements. */
export function expectShapes(fits: boolean, op: string, ...shapes: (readonly number[])[]): void {
  if (fits) return;
  const list = shapes.map((shape) => `[${shape.join(", ")}]`).join(" and ");
  throw new SmaltiError("INVALID_MODEL", `${op} cannot take the shapes ${list}. Check the model's configuration.`);
}

/** A shape over a buffer of 32-bit elements, row-major. The scope that made it frees it. */
export class Tensor {
  readonly gpu: Gpu;
  readonly block: Block;
  readonly shape: readonly number[];

  constructor(gpu: Gpu, block: Block, shape: readonly number[]) {
    this.gpu = gpu;
    this.block = block;
    this.shape = shape;
  }

  get size(): number {
    return product(this.shape);
  }

  /** The length of an axis, counted from the end if negative. A missing axis has length 1. */
  dim(axis: number): number {
    return this.shape.at(axis) ?? 1;
  }

  /** The same elements under another shape. */
  view(...shape: number[]): Tensor {
    expectShapes(product(shape) === this.size, "view", this.shape, shape);
    return new Tensor(this.gpu, this.block, shape);
  }
}

/** A tensor's columns from `offset` on, so that one projection can hold, say, queries, keys and values. */
export interface Columns {
  of: Tensor;
  offset: number;
}

/** For a table with `width` columns for each row of x [B, ..., C], or for equal runs of its pictures: how many rows of x share an entry. */
export function rowsPerEntry({ of, offset }: Columns, width: number, x: Tensor): number {
  const rows = x.size / x.dim(-1);
  const entries = of.size / of.dim(-1);
  const even = entries === rows || x.dim(0) % entries === 0;
  expectShapes(even && offset + width <= of.dim(-1), "AdaLN", x.shape, of.shape);
  return rows / entries;
}
