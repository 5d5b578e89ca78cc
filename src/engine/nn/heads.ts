/** What happens to queries and keys after their product, in a network that normalises each head before RoPE. */
import type { Device, Tensor } from "../device/device.ts";
import { sum } from "../device/shapes.ts";
import { range } from "../ops/indexing.ts";
import { type Norm, normalise } from "../ops/norm.ts";

/** [..., heads·D], by a norm of width D. */
export const headNorm = (x: Tensor, norm: Norm): Tensor =>
  normalise(x.view(x.size / norm.gain.size, norm.gain.size), norm).view(...x.shape);

/** The table that `channelRope` reads. Each axis of the cells' coordinates turns so many of a head's channels. */
export function channelRotations(device: Device, cells: number[][], axisWidths: number[], base: number): Tensor {
  const frequencies = axisWidths.map((width) => range(width / 2).map((k) => base ** ((-2 * k) / width)));
  const table = new Float32Array(cells.length * sum(axisWidths) * 2);
  let at = 0;
  for (const cell of cells) {
    for (const [axis, coordinate] of cell.entries()) {
      for (const frequency of frequencies[axis] as number[]) {
        table[at] = table[at + 2] = Math.cos(coordinate * frequency);
        table[at + 1] = table[at + 3] = Math.sin(coordinate * frequency);
        at += 4;
      }
    }
  }
  return device.upload(table, [cells.length, sum(axisWidths), 2]);
}
