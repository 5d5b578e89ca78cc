/** A comparison as one picture: the results side by side, each over its caption. */

export interface Column {
  image: ImageData;
  title: string;
  detail: string;
}

const PER_ROW = 4;
const LEAST_SIDE = 256;
const MARGIN = 16;
const CAPTION = 48;

export async function comparisonSheet(columns: Column[]): Promise<ImageData> {
  const side = Math.max(LEAST_SIDE, ...columns.flatMap(({ image }) => [image.width, image.height]));
  const across = Math.min(PER_ROW, columns.length);
  const width = MARGIN + across * (side + MARGIN);
  const height = MARGIN + Math.ceil(columns.length / across) * (side + CAPTION + MARGIN);
  const sheet = new OffscreenCanvas(width, height).getContext("2d", {
    willReadFrequently: true,
  }) as OffscreenCanvasRenderingContext2D;
  sheet.fillStyle = "#fff";
  sheet.fillRect(0, 0, width, height);
  sheet.fillStyle = "#221c20";
  for (const [i, { image, title, detail }] of columns.entries()) {
    const x = MARGIN + (i % across) * (side + MARGIN);
    const y = MARGIN + Math.floor(i / across) * (side + CAPTION + MARGIN);
    const zoom = side / Math.max(image.width, image.height);
    sheet.drawImage(await createImageBitmap(image), x, y, zoom * image.width, zoom * image.height);
    sheet.font = "600 16px system-ui, sans-serif";
    sheet.fillText(title, x, y + side + 22, side);
    sheet.font = "14px system-ui, sans-serif";
    sheet.fillText(detail, x, y + side + 42, side);
  }
  return sheet.getImageData(0, 0, width, height);
}
