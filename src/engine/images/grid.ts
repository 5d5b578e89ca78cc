/** Rectangles of 32-bit cells, which are pixels or tokens. */

export interface Grid {
  width: number;
  height: number;
  /** Words per cell, if its token is a vector. */
  depth?: number;
  cells: Uint32Array<ArrayBuffer>;
}

export const emptyGrid = (width: number, height: number, depth?: number): Grid => ({
  width,
  height,
  ...(depth && { depth }),
  cells: new Uint32Array(width * height * (depth ?? 1)),
});

/** As a batch of one. */
export const shapeOf = ({ width, height, depth }: Grid): number[] => [1, height, width, ...(depth ? [depth] : [])];

export const gridOf = ({ width, height, data }: ImageData): Grid => ({
  width,
  height,
  cells: new Uint32Array(data.buffer, data.byteOffset, width * height),
});

export const imageOf = ({ width, height, cells }: Grid): ImageData =>
  new ImageData(new Uint8ClampedArray(cells.buffer, cells.byteOffset, cells.byteLength), width, height);

/** A copy of a region. Past the right and bottom edges, the last column and row of pixels repeat. */
export function crop(grid: Grid, left: number, top: number, width: number, height: number): Grid {
  const part = emptyGrid(width, height, grid.depth);
  const { depth = 1 } = grid;
  for (let y = 0; y < height; y++) {
    const start = Math.min(top + y, grid.height - 1) * grid.width;
    const line = grid.cells.subarray(depth * (start + left), depth * (start + Math.min(left + width, grid.width)));
    part.cells.set(line, depth * y * width);
    part.cells.fill(line.at(-1) ?? 0, depth * y * width + line.length, depth * (y + 1) * width);
  }
  return part;
}

/** What falls outside `into` is dropped. */
export function paste(part: Grid, into: Grid, left: number, top: number): void {
  const width = Math.min(part.width, into.width - left);
  const { depth = 1 } = into;
  for (let y = 0; y < Math.min(part.height, into.height - top); y++) {
    const line = part.cells.subarray(depth * y * part.width, depth * (y * part.width + width));
    into.cells.set(line, depth * ((top + y) * into.width + left));
  }
}

/** Splits a batch into grids that own their cells. */
export function unbatch(buffer: ArrayBuffer, width: number, height: number, depth?: number): Grid[] {
  const bytes = 4 * width * height * (depth ?? 1);
  return Array.from({ length: buffer.byteLength / bytes }, (_, i) => ({
    width,
    height,
    depth,
    cells: new Uint32Array(buffer.slice(i * bytes, (i + 1) * bytes)),
  }));
}
