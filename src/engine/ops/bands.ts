/**
 * One picture's feature map, held as horizontal bands of [1, rows, W, C]. No buffer then outgrows a binding,
 * and unlike tiles, bands still give a norm the whole picture.
 */
import type { Activation } from "../../wgsl/activations.ts";
import { concatKernel, frameKernel } from "../../wgsl/maps.ts";
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { groupsFor } from "./elementwise.ts";
import { range } from "./indexing.ts";
import { conv } from "./matmul.ts";
import type { Affine } from "./matrix.ts";

export type Bands = [Tensor, ...Tensor[]];

/** In each band that a convolution writes: 32 MiB at 1,024 channels. */
const BAND_PIXELS = 2 ** 13;

export const heightOf = (bands: Tensor[]): number => bands.reduce((sum, band) => sum + band.dim(1), 0);

/** Frees what `change` makes along the way. */
export const eachBand = (bands: Bands, change: (band: Tensor, i: number) => Tensor): Bands =>
  bands.map((band, i) => band.device.scope(() => change(band, i))) as Bands;

/** Joins two maps' channels. Both must come from convolutions at one size, so that their bands are the same. */
export const concatBands = (first: Bands, second: Bands): Bands =>
  eachBand(first, (a, i) => {
    const b = second[i] as Tensor;
    expectShapes(a.dim(1) === b.dim(1) && a.dim(2) === b.dim(2), "Joining channels", a.shape, b.shape);
    const out = a.device.empty([1, a.dim(1), a.dim(2), a.dim(3) + b.dim(3)]);
    const params = { count: out.size, of_a: a.dim(3), of_b: b.dim(3) };
    a.device.dispatch(concatKernel(), { a, b, out }, params, groupsFor(out.size));
    return out;
  });

/** What happens to a map as it is read, in this order. */
export interface Reading {
  /** C scales and then C shifts. */
  table?: Tensor;
  before?: Activation;
  /** Repeats each pixel this often along both axes. */
  zoom?: number;
}

type Region = [top: number, left: number, height: number, width: number];

/** A region of the map as one tensor, with zeros where it lies outside. By default, the whole. */
export function frame(bands: Bands, { table, before = "none", zoom = 1 }: Reading = {}, region?: Region): Tensor {
  const { device } = bands[0];
  const height = heightOf(bands);
  const width = bands[0].dim(2);
  const channels = bands[0].dim(3);
  const [top, left, rows, columns] = region ?? [0, 0, zoom * height, zoom * width];
  const out = device.empty([1, rows, columns, channels]);
  const line = columns * channels;
  const sizes = { channels, out_width: columns, zoom, top, left, height, width };
  let band_top = 0;
  let done = 0;
  for (const x of bands) {
    // The first band also writes the zeros above the map, and the last those below.
    const end = x === bands.at(-1) ? rows : Math.min(rows, zoom * (band_top + x.dim(1)) - top);
    const params = { ...sizes, band_top, start: done * line, count: (end - done) * line };
    if (end > done)
      device.dispatch(frameKernel(!!table, before), { x, table: table ?? x, out }, params, groupsFor(params.count));
    band_top = band_top + x.dim(1);
    done = Math.max(done, end);
  }
  return out;
}

export interface BandedConv extends Reading {
  stride?: number;
  /** Zeros above and to the left. Below and to the right there are as many as the output needs. */
  padding?: number;
  activation?: Activation;
  /** From another convolution at the output's size, so that its bands are the same. */
  residual?: Bands;
}

/** The output has the input's size over the stride. */
export function convBands(bands: Bands, layer: Affine, options: BandedConv = {}): Bands {
  const { zoom = 1, stride = 1, padding = layer.window >> 1, activation, residual } = options;
  const fitted = (size: number): number => Math.ceil((zoom * size) / stride);
  const reach = (outputs: number): number => (outputs - 1) * stride + layer.window;
  const [height, width] = [fitted(heightOf(bands)), fitted(bands[0].dim(2))];
  const rows = Math.ceil(BAND_PIXELS / width);
  return range(Math.ceil(height / rows)).map((i) => {
    const own = Math.min(rows, height - i * rows);
    const region: Region = [i * rows * stride - padding, -padding, reach(own), reach(width)];
    const rest = { stride, padding: 0, activation, residual: residual?.[i] };
    return bands[0].device.scope(() => conv(frame(bands, options, region), layer, rest));
  }) as Bands;
}
