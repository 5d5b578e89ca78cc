export interface Pixels {
  width: number;
  height: number;
  /** RGBA, row by row. */
  data: Uint8ClampedArray;
}

const MAX_SIDE = 256;

/** Averages squares of pixels until the picture is small. One that is small already comes back itself. */
export function thumbnailOf(picture: Pixels): Pixels {
  const factor = Math.ceil(Math.max(picture.width, picture.height) / MAX_SIDE);
  if (factor === 1) return picture;
  const width = Math.ceil(picture.width / factor);
  const height = Math.ceil(picture.height / factor);
  const sums = new Uint32Array(4 * width * height);
  const counts = new Uint32Array(width * height);
  for (let y = 0; y < picture.height; y++) {
    for (let x = 0; x < picture.width; x++) {
      const from = 4 * (y * picture.width + x);
      const to = Math.floor(y / factor) * width + Math.floor(x / factor);
      for (let c = 0; c < 4; c++) sums[4 * to + c] = (sums[4 * to + c] as number) + (picture.data[from + c] as number);
      counts[to] = (counts[to] as number) + 1;
    }
  }
  return { width, height, data: Uint8ClampedArray.from(sums, (sum, i) => sum / (counts[i >> 2] as number)) };
}
