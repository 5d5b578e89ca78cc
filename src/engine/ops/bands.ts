/**
 * One picture's feature map, held as horizontal bands of [1, lines, W, C]. It is one band unless it is more than the
 * device can bind. Unlike tiles, bands still give a norm the whole picture.
 */
import { copyKernel } from "../../wgsl/maps.ts";
import type { Device, Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";
import { range } from "./indexing.ts";

export type Bands = [Tensor, ...Tensor[]];

/** Lines of a map, up to but not including `end`. */
export type Lines = [first: number, end: number];

export const heightOf = (bands: Bands): number => bands.reduce((sum, band) => sum + band.dim(1), 0);

/** In as few bands as the device can bind, of even heights. Maps of one shape thus have the same bands. */
export function emptyBands(device: Device, height: number, width: number, channels: number): Bands {
  const most = Math.max(1, Math.floor(device.limit / (4 * width * channels)));
  const count = Math.ceil(height / most);
  const topOf = (i: number): number => Math.ceil((i * height) / count);
  return range(count).map((i) => device.empty([1, topOf(i + 1) - topOf(i), width, channels])) as Bands;
}

/** Frees what `change` makes along the way. */
export const eachBand = (bands: Bands, change: (band: Tensor) => Tensor): Bands =>
  bands.map((band) => band.device.scope(() => change(band))) as Bands;

/** Some lines that one band holds. */
export interface Share {
  band: Tensor;
  /** The band's place in its map, and the line at which it begins. */
  index: number;
  top: number;
  lines: Lines;
}

/** How these lines are shared among the bands. */
export function sharesOf(bands: Bands, [first, end]: Lines = [0, heightOf(bands)]): Share[] {
  const shares: Share[] = [];
  let top = 0;
  for (const [index, band] of bands.entries()) {
    const lines: Lines = [Math.max(first, top), Math.min(end, top + band.dim(1))];
    if (lines[0] < lines[1]) shares.push({ band, index, top, lines });
    top += band.dim(1);
  }
  return shares;
}

/** Writes the whole of `source`, or what there is room for, with its first line at `line` and its channels from `channel` on. */
export function paste(source: Bands, target: Bands, line = 0, channel = 0): void {
  const pixels = source[0].dim(2);
  const channels = source[0].dim(3);
  const all = target[0].dim(3);
  expectShapes(target[0].dim(2) === pixels && channel + channels <= all, "A copy", source[0].shape, target[0].shape);
  // With all their channels, a line's pixels are one run.
  const run = channels === all ? pixels * channels : channels;
  const stride = channels === all ? run : all;
  const words = (run | stride | channel) % 4 === 0 ? 4 : 1;
  for (const { band: x, top } of sharesOf(source)) {
    const start = line + top;
    for (const { band: out, top: outTop, lines } of sharesOf(target, [start, start + x.dim(1)])) {
      const [first, end] = lines;
      const params = {
        count: ((end - first) * pixels * channels) / words,
        run: run / words,
        stride: stride / words,
        x_start: ((first - start) * pixels * channels) / words,
        out_start: ((first - outTop) * pixels * all + channel) / words,
      };
      x.device.dispatch(copyKernel(words === 4), { x, out }, params, groupsFor(params.count));
    }
  }
}

/** These lines as one tensor, by default all. It is a copy, unless they are one whole band. */
export function linesOf(bands: Bands, [first, end]: Lines = [0, heightOf(bands)]): Tensor {
  const [{ band, top }] = sharesOf(bands, [first, end]) as [Share];
  if (first === top && end === top + band.dim(1)) return band;
  const out = band.device.empty([1, end - first, band.dim(2), band.dim(3)]);
  paste(bands, [out], -first);
  return out;
}

/** Joins two maps' channels. */
export function concatBands(first: Bands, second: Bands): Bands {
  const a = first[0];
  const b = second[0];
  const height = heightOf(first);
  expectShapes(heightOf(second) === height && a.dim(2) === b.dim(2), "Joining channels", a.shape, b.shape);
  const out = emptyBands(a.device, height, a.dim(2), a.dim(3) + b.dim(3));
  paste(first, out);
  paste(second, out, 0, a.dim(3));
  return out;
}

/** The same for whole tensors [..., A] and [..., B], which give [..., A + B]. */
export function concatChannels(first: Tensor, second: Tensor): Tensor {
  const column = (x: Tensor): Bands => [x.view(1, x.size / x.dim(-1), 1, x.dim(-1))];
  const joined = linesOf(concatBands(column(first), column(second)));
  return joined.view(...first.shape.slice(0, -1), joined.dim(3));
}
