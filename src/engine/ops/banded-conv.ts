/** A convolution from bands to bands. It reads them where they lie, and copies only the few lines around each seam. */
import type { Tensor } from "../device/device.ts";
import { expectShapes } from "../device/shapes.ts";
import { type Bands, emptyBands, heightOf, type Lines, linesOf, sharesOf } from "./bands.ts";
import { applyTable } from "./maps.ts";
import { type ConvOptions, conv, FEW_OUTPUTS } from "./matmul.ts";
import type { Affine } from "./matrix.ts";
import { LARGE_PRODUCT } from "./tiles.ts";

export interface BandedConv extends Pick<ConvOptions, "table" | "before" | "zoom" | "stride" | "activation"> {
  /** Zeros above and to the left. Below and to the right there are as many as the output needs. */
  padding?: number;
  /** A map of the output's shape. */
  residual?: Bands;
  /** Writes the result over the residual. */
  inPlace?: boolean;
}

/** The output has the input's size, times the zoom and over the stride. */
export function convBands(bands: Bands, layer: Affine, options: BandedConv = {}): Bands {
  const { window, outputs } = layer;
  const { table, before, zoom = 1, stride = 1, padding = window >> 1, activation, residual, inPlace } = options;
  const { device } = bands[0];
  const inputHeight = heightOf(bands);
  const fitted = (size: number): number => Math.ceil((zoom * size) / stride);
  const [height, width] = [fitted(inputHeight), fitted(bands[0].dim(2))];
  if (residual) {
    const fits = heightOf(residual) === height && residual[0].dim(2) === width;
    expectShapes(fits, "A residual", residual[0].shape, [height, width, outputs]);
  }
  const out = inPlace && residual ? residual : emptyBands(device, height, width, outputs);
  // Loads activate an input again for each tap and tile, which spares a GPU two trips to memory. That only slows
  // software, and a small product, whose tiles are narrow and whose map stays in the GPU's cache.
  const small = bands.length === 1 && height * width * outputs < LARGE_PRODUCT && outputs > FEW_OUTPUTS;
  const ahead = table && (small || device.info.profile === "software");
  const reading: BandedConv = ahead ? {} : options;

  /** The line of the input that a line of the output reads with this row of its window. */
  const lineRead = (line: number, row: number): number => Math.floor((line * stride - padding + row) / zoom);
  /** The first line of the output for which that is `line` or a later one. */
  const firstToRead = (line: number, row: number): number =>
    Math.min(height, Math.max(0, Math.ceil((line * zoom + padding - row) / stride)));

  /** Computes these lines from x, which begins at line `xTop` of the input. */
  function compute(wanted: Lines, source: Tensor, xTop: number): void {
    const x = ahead ? applyTable(source, table, before) : source;
    for (const { band: into, index, top, lines } of sharesOf(out, wanted)) {
      const [first, end] = lines;
      const part = { into, first: first - top, count: end - first, top: xTop * zoom - top * stride };
      conv(x, layer, {
        table: reading.table,
        before: reading.before,
        zoom,
        stride,
        padding,
        activation,
        residual: residual?.[index],
        part,
      });
    }
  }

  // Each band gives the lines whose windows start in it. The last of those may reach across the seam.
  let first = 0;
  for (const { band, top, lines } of sharesOf(bands)) {
    const seam = lines[1];
    const end = seam < inputHeight ? firstToRead(seam, 0) : height;
    const across = seam < inputHeight ? Math.max(first, firstToRead(seam, window - 1)) : height;
    if (first < across) device.scope(() => compute([first, across], band, top));
    if (across < end) {
      const stripTop = Math.max(0, lineRead(across, 0));
      const stripEnd = Math.min(inputHeight, lineRead(end - 1, window - 1) + 1);
      device.scope(() => compute([across, end], linesOf(bands, [stripTop, stripEnd]), stripTop));
    }
    first = end;
  }
  return out;
}
