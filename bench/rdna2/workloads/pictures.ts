/** As much of a browser's pictures as the engine's calls need, while nothing is decoded or resized. */

class PlainImageData {
  readonly data: Uint8ClampedArray;
  readonly width: number;
  readonly height: number;

  constructor(...args: [width: number, height: number] | [data: Uint8ClampedArray, width: number, height?: number]) {
    const [first, second] = args;
    this.data = typeof first === "number" ? new Uint8ClampedArray(4 * first * second) : first;
    this.width = typeof first === "number" ? first : second;
    this.height = this.data.length / 4 / this.width;
  }
}

Object.assign(globalThis, { ImageData: PlainImageData, ImageBitmap: class {} });

export const whitePicture = (side: number): ImageData =>
  new ImageData(new Uint8ClampedArray(4 * side * side).fill(255), side, side);
