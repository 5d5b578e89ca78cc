/** Peak signal-to-noise ratio in dB, over the RGB bytes of two pictures of one size. */
export function psnr(a: ImageData, b: ImageData): number {
  let squares = 0;
  for (let i = 0; i < a.data.length; i++) {
    if (i % 4 < 3) squares += ((a.data[i] as number) - (b.data[i] as number)) ** 2;
  }
  return 10 * Math.log10((255 ** 2 * 3 * a.width * a.height) / squares);
}
