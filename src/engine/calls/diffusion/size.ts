/** The sizes of picture that a diffusion pipeline draws. */
import { SmaltiError } from "../../../contract/errors.ts";
import { invalid, show } from "../../../contract/options.ts";
import type { NumberOption } from "../../../contract/types.ts";
import type { Framing } from "../../images/pictures.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import type { DiffusionRequest } from "../../sampling/denoising.ts";

export interface Size {
  height: number;
  width: number;
}

const SIDES = ["width", "height"] as const;
const MAX_SIDE = 2048;
/** SDXL's usual shapes are within this. */
const MAX_KEPT_AREA = 1280 * 1024;

/** The side of the square of pixels that one latent stands for. */
export const strideOf = ({ tokenizer }: DiffusionPipeline): number => tokenizer?.network.stride ?? 1;

export function defaultSize(pipeline: DiffusionPipeline): Size {
  const [rows, columns] = pipeline.generator.network.sampleSize;
  return { height: rows * strideOf(pipeline), width: columns * strideOf(pipeline) };
}

/** In pixels. 0 if the network has one size. */
const multipleOf = (pipeline: DiffusionPipeline): number =>
  (pipeline.generator.network.sizeMultiple ?? 0) * strideOf(pipeline);

export function sizeOptions(pipeline: DiffusionPipeline): Record<string, NumberOption> {
  const multiple = multipleOf(pipeline);
  const own = defaultSize(pipeline);
  const option = (label: string, value: number): NumberOption => ({
    type: "integer",
    min: multiple,
    max: MAX_SIDE,
    default: value,
    label,
    help: `In pixels, a multiple of ${multiple}. The model was trained at ${value}.`,
  });
  return multiple ? { width: option("Width", own.width), height: option("Height", own.height) } : {};
}

const nearest = (side: number, multiple: number): number =>
  Math.min(MAX_SIDE, multiple * Math.max(1, Math.round(side / multiple)));

/** The nearest multiple below. */
const atMost = (side: number, multiple: number): number => nearest(multiple * Math.floor(side / multiple), multiple);

/** In pixels: as many as both the network and its autoencoder take. */
function maxArea(pipeline: DiffusionPipeline): number {
  const { maxLatents = Infinity } = pipeline.generator.network;
  return Math.min(maxLatents * strideOf(pipeline) ** 2, pipeline.tokenizer?.network.maxPixels ?? Infinity);
}

function checkArea(pipeline: DiffusionPipeline, { height, width }: Size): void {
  const most = maxArea(pipeline);
  if (width * height <= most) return;
  const shrunk = (side: number): number => atMost(side * Math.sqrt(most / (width * height)), multipleOf(pipeline));
  const problem = `${width}×${height} is more than the ${most} pixels that this model can draw`;
  throw invalid(`${problem}. Pass ${shrunk(width)}×${shrunk(height)}.`);
}

/** The size that the caller asks for. A side that is no number is left for the declarations to refuse. */
export function checkSize(pipeline: DiffusionPipeline, given: Record<string, unknown>): Size {
  const { architecture } = pipeline.generator.manifest;
  const multiple = multipleOf(pipeline);
  const size = defaultSize(pipeline);
  for (const name of SIDES) {
    const side = given[name] as number | undefined;
    if (side === undefined || side === size[name]) continue;
    if (!multiple)
      throw invalid(
        `${name} cannot be ${show(side)}: this ${architecture} draws only ${size.width}×${size.height}. Leave ${name} out.`,
      );
    if (!Number.isFinite(side)) continue;
    const fitting = nearest(side, multiple);
    const inRange = side >= multiple && side <= MAX_SIDE;
    const rule = inRange ? `a multiple of ${multiple}` : `an integer from ${multiple} to ${MAX_SIDE}`;
    if (side !== fitting) throw invalid(`${name} must be ${rule}, not ${side}. Pass ${fitting}.`);
    size[name] = side;
  }
  checkArea(pipeline, size);
  return size;
}

/** A picture's shape at the default size's area, as nearly as the network takes it. */
function sizeLike(pipeline: DiffusionPipeline, picture: Size): Size {
  const multiple = multipleOf(pipeline);
  const own = defaultSize(pipeline);
  const zoom = Math.sqrt((own.width * own.height) / (picture.width * picture.height));
  if (!multiple) return own;
  return { height: nearest(zoom * picture.height, multiple), width: nearest(zoom * picture.width, multiple) };
}

/** The largest central part that has the shape of the size chosen, at that size. */
export const centralPart =
  (sizeFor: (picture: Size) => Size): Framing =>
  (width, height) => {
    const to = sizeFor({ height, width });
    const across = Math.min(width, Math.ceil((height * to.width) / to.height));
    const down = Math.min(height, Math.ceil((width * to.height) / to.width));
    return { from: [(width - across) >> 1, (height - down) >> 1, across, down], to: [to.width, to.height] };
  };

/**
 * For a picture that comes without a size. A pipeline that takes `strength` keeps the picture's own, as diffusers does,
 * less an edge where the network needs that. A large photograph, and any other pipeline's picture, is resized.
 */
export const ownFraming =
  (pipeline: DiffusionPipeline): Framing =>
  (width, height) => {
    const multiple = multipleOf(pipeline);
    const sidesFit = Math.min(width, height) >= multiple && Math.max(width, height) <= MAX_SIDE;
    const areaFits = width * height <= Math.min(MAX_KEPT_AREA, maxArea(pipeline));
    if (!(pipeline.generator.network.strength && sidesFit && areaFits))
      return centralPart((picture) => sizeLike(pipeline, picture))(width, height);
    const across = atMost(width, multiple);
    const down = atMost(height, multiple);
    return { from: [(width - across) >> 1, (height - down) >> 1, across, down], to: [across, down] };
  };

/** As diffusers frames a picture that a prompt refers to: shrunk to at most this area, less an edge where the network needs that. */
export const referenceFraming =
  (pipeline: DiffusionPipeline, area: number): Framing =>
  (width, height) => {
    const zoom = Math.min(1, Math.sqrt(area / (width * height)), MAX_SIDE / Math.max(width, height));
    const side = (whole: number) => {
      const to = atMost(Math.floor(zoom * whole), multipleOf(pipeline));
      const length = Math.min(whole, Math.round(to / zoom));
      return { start: (whole - length) >> 1, length, to };
    };
    const across = side(width);
    const down = side(height);
    return { from: [across.start, down.start, across.length, down.length], to: [across.to, down.to] };
  };

/** The shape of a run's latents. They and its pictures must each fit one buffer of `limit` bytes. */
export function latentShape(
  pipeline: DiffusionPipeline,
  { height, width }: Size,
  count: number,
  limit: number,
): DiffusionRequest["shape"] {
  const { latent } = pipeline.generator.network;
  const stride = strideOf(pipeline);
  const most = Math.floor(limit / (4 * height * width * Math.max(3, latent / stride ** 2)));
  if (count <= most) return [count, height / stride, width / stride, latent];
  const cure = most ? `Pass a count of at most ${most}, or a smaller size.` : "Pass a smaller size.";
  const problem = `${count} pictures of ${width}×${height} do not fit one of this device's buffers`;
  throw new SmaltiError("LIMIT_EXCEEDED", `${problem}. ${cure}`);
}
