/** Moving rows by index. Ids are [B, n], or [1, n] for the same ones in every picture. */
import { gatherKernel, scatterKernel } from "../../wgsl/indexing.ts";
import type { Device, Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";

export function range(length: number, first = 0): number[] {
  const values: number[] = [];
  for (let i = 0; i < Math.floor(length); i++) values.push(first + i);
  return values;
}

export const uploadIds = (device: Device, lists: number[][]): Tensor =>
  device.upload(Uint32Array.from(lists.flat()), [lists.length, lists[0]?.length ?? 0]);

/** [B or 1, N, ...] to [B, n, ...]. An id past the last row gives the word `fill`. */
export function gather(table: Tensor, ids: Tensor, fill = 0): Tensor {
  const tables = table.dim(0);
  const rows = table.dim(1);
  const taken = ids.dim(1);
  const batch = Math.max(tables, ids.dim(0));
  expectShapes(batch % tables === 0 && batch % ids.dim(0) === 0, "A gather", table.shape, ids.shape);
  const out = table.device.empty([batch, taken, ...table.shape.slice(2)]);
  const width = table.size / (tables * rows);
  const element = width % 4 ? "u32" : "vec4u";
  const words = width % 4 ? 1 : 4;
  const params = { count: out.size / words, width: width / words, taken, listed: ids.size, rows, tables, fill };
  table.device.dispatch(gatherKernel(element), { table, ids, out }, params, groupsFor(params.count));
  return out;
}

/** Writes values [B, n, ...] to their places in [B, N, ...]. */
export function scatter(values: Tensor, ids: Tensor, into: Tensor): void {
  const batch = values.dim(0);
  const given = values.dim(1);
  const length = into.dim(1);
  const width = values.size / (batch * given);
  const fits = into.size === batch * length * width && given === ids.dim(1) && batch % ids.dim(0) === 0;
  expectShapes(fits && batch === into.dim(0), "A scatter", values.shape, ids.shape, into.shape);
  const params = { count: values.size, width, given, listed: ids.size, length };
  into.device.dispatch(scatterKernel(), { values, ids, into }, params, groupsFor(values.size));
}

/** Overwrites a tensor that outlives the scope of its values. */
export function copyInto(values: Tensor, into: Tensor): void {
  scatter(values.view(1, 1, values.size), uploadIds(into.device, [[0]]), into.view(1, 1, into.size));
}

/** [B, ...] to [times·B, ...] */
export const repeat = (x: Tensor, times: number): Tensor =>
  gather(x.view(1, 1, x.size), uploadIds(x.device, [Array<number>(times).fill(0)])).view(
    times * x.dim(0),
    ...x.shape.slice(1),
  );

/** Reads each run of rows·columns values as such a matrix, and writes it column by column. */
export function transposeChannels(x: Tensor, rows: number, columns: number): Tensor {
  const length = rows * columns;
  const order = range(length).map((i) => (i % rows) * columns + Math.floor(i / rows));
  return gather(x.view(x.size / length, length), uploadIds(x.device, [order])).view(...x.shape);
}
