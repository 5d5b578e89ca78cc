/** Rectangles of 32-bit cells, which are pixels or tokens. */

export interface Grid {
  width: number;
  height: number;
  cells: Uint32Array<ArrayBuffer>;
}

export const gridOf = ({ width, height, data }: ImageData): Grid => ({
  width,
  height,
  cells: new Uint32Array(data.buffer, data.byteOffset, width * height),
});

export const imageOf = ({ width, height, cells }: Grid): ImageData =>
  new ImageData(new Uint8ClampedArray(cells.buffer, cells.byteOffset, cells.byteLength), width, height);

/** A copy of a region. Past the right and bottom edges, the last column and row repeat. */
export function crop(grid: Grid, left: number, top: number, width: number, height: number): Grid {
  const cells = new Uint32Array(width * height);
  for (let y = 0; y < height; y++) {
    const start = Math.min(top + y, grid.height - 1) * grid.width;
    const line = grid.cells.subarray(start + left, start + Math.min(left + width, grid.width));
    cells.set(line, y * width);
    cells.fill(line.at(-1) ?? 0, y * width + line.length, (y + 1) * width);
  }
  return { width, height, cells };
}

/** What falls outside `into` is dropped. */
export function paste(part: Grid, into: Grid, left: number, top: number): void {
  const width = Math.min(part.width, into.width - left);
  for (let y = 0; y < Math.min(part.height, into.height - top); y++) {
    into.cells.set(part.cells.subarray(y * part.width, y * part.width + width), (top + y) * into.width + left);
  }
}

/** Splits a batch into grids that own their cells. */
export function unbatch(buffer: ArrayBuffer, width: number, height: number): Grid[] {
  const bytes = 4 * width * height;
  return Array.from({ length: buffer.byteLength / bytes }, (_, i) => ({
    width,
    height,
    cells: new Uint32Array(buffer.slice(i * bytes, (i + 1) * bytes)),
  }));
}
