/** Pictures that are too large to paint a pixel at a time, and pictures as files. */

export function drawing(width, height, draw) {
  const context = new OffscreenCanvas(width, height).getContext("2d", { willReadFrequently: true });
  draw(context);
  return context.getImageData(0, 0, width, height);
}

export function saved(image, type = "image/png", quality = undefined) {
  const canvas = new OffscreenCanvas(image.width, image.height);
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.convertToBlob({ type, quality });
}

/** Done as a person would do it beforehand, at full size. */
export function centralSquareOf(bitmap) {
  const { width, height } = bitmap;
  const side = Math.min(width, height);
  return drawing(side, side, (context) => context.drawImage(bitmap, -((width - side) >> 1), -((height - side) >> 1)));
}
