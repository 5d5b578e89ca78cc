/** Draws SVG for the worker, which cannot. As an image, it runs no script and fetches nothing. */
import { decodeText } from "../contract/text.ts";

const TYPE = "image/svg+xml";

/** Without a width and a height, a drawing has the size of its viewBox. */
async function sized(file: Blob): Promise<Blob> {
  const text = decodeText(new Uint8Array(await file.arrayBuffer()));
  const root = new DOMParser().parseFromString(text.trimStart(), TYPE).documentElement;
  if (!(root instanceof SVGSVGElement) || root.querySelector("parsererror")) throw new Error("Not SVG");
  const open = ["width", "height"].every((name) => root.getAttribute(name)?.endsWith("%") ?? true);
  const box = root.viewBox.baseVal;
  if (open && box?.width)
    for (const name of ["width", "height"] as const) root.setAttribute(name, `${Math.ceil(box[name])}`);
  return new Blob([new XMLSerializer().serializeToString(root)], { type: TYPE });
}

export async function rasterise(file: Blob, maxPixels: number): Promise<ImageBitmap | [number, number] | undefined> {
  let url = "";
  try {
    // Trusted Types forbid parsing it, with a TypeError. It is then drawn at whatever size the browser gives it.
    const unsized = (error: unknown) =>
      error instanceof TypeError ? file.slice(0, file.size, TYPE) : Promise.reject(error);
    url = URL.createObjectURL(await sized(file).catch(unsized));
    const image = Object.assign(new Image(), { src: url });
    await image.decode();
    const { naturalWidth: width, naturalHeight: height } = image;
    return width * height > maxPixels ? [width, height] : await createImageBitmap(image);
  } catch {
    return undefined;
  } finally {
    URL.revokeObjectURL(url);
  }
}
