import { attributeRows } from "../../src/engine/sampling/guidance.ts";
import goldens from "../goldens.json";
import { expectClose, floats } from "./gpu.ts";
import { imageFromRgb, paint } from "./models.ts";

/** The tokens and attribute rows that the golden logits were computed from. */
export const goldenInputs = (gpu, { manifest }, tokens = goldens.logits.tokens) => [
  gpu.upload(Uint32Array.from(tokens), [1, 64]),
  attributeRows(gpu, manifest.conditions, [[goldens.logits.condition]]),
];

export const sampledLogits = async (gpu, compute) =>
  (await floats(gpu, compute)).filter((_, i) => i % goldens.logits.stride === 0);

export const expectGoldenLogits = async (gpu, name, compute) =>
  expectClose(await sampledLogits(gpu, compute), goldens.logits.values[name], 1e-4);

export const goldenPicture = () => imageFromRgb(goldens.decoded[1], 64);

/** DINOv2's standardised tokens for that picture, as transformers computes them. */
export const goldenWideLatents = () =>
  Float32Array.from(new Float16Array(Uint8Array.from(atob(goldens.latent.rae.latents), (c) => c.charCodeAt(0)).buffer));

/** Whether the golden repaints redraw the token in this row and column. */
export function isRepainted(row, column) {
  const { top, left, side } = goldens.repainted;
  return row >= top && row < top + side && column >= left && column < left + side;
}

export const goldenRepaint = () => ({
  image: goldenPicture(),
  mask: paint(64, 64, (x, y) => Array(3).fill(255 * isRepainted(y >> 3, x >> 3))),
});

/** What a golden run is given beside its options. */
export const goldenEdit = ({ repaint, options }) =>
  repaint ? goldenRepaint() : options.layout ? { image: goldenPicture() } : {};

export const isAutoregressive = ({ model }) => ["raster", "lpd", "checkerboard", "d-ar"].includes(model);

/** How far a picture's corner is from the pink background. */
export const offPink = ({ data }) => Math.hypot(data[0] - 0xff, data[1] - 0xc4, data[2] - 0xd6);
