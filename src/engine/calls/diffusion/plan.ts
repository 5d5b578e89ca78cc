/** Checks a call of `generate` on a diffusion pipeline, before any GPU work. */
import type { EditKind, OptionSpec } from "../../../contract/types.ts";
import { readPicture } from "../../images/pictures.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { readMask } from "../editing/inpaint.ts";
import { type CommonPlan, checkEdits, checkVariation, commonPlan } from "../plan.ts";
import { centralPart, checkSize, type Size, sizeLike, sizeOptions } from "./size.ts";

export interface DiffusionPlan extends CommonPlan, Size {
  edit?: {
    /** At the size of the result. */
    original: ImageData;
    painted?: Uint8Array;
    /** The share of the latents that may be redrawn that is. */
    variation: number;
  };
}

export const SCALES = [1];

/** The family's options, as this folder narrows them. */
export function optionsOf(pipeline: DiffusionPipeline): Record<string, OptionSpec> {
  const { method, network } = pipeline.generator;
  return { ...method.OPTIONS, ...network.options, ...sizeOptions(pipeline) };
}

export const editsOf = ({ generator }: DiffusionPipeline): EditKind[] =>
  generator.method.EDITS ?? ["mask", "variation"];

export async function planOf(pipeline: DiffusionPipeline, given: Record<string, unknown>): Promise<DiffusionPlan> {
  const { generator } = pipeline;
  const specs = optionsOf(pipeline);
  // A network that has one size declares neither side, and still takes its own.
  const declared = specs.width ? given : { ...given, width: undefined, height: undefined };
  const plan = commonPlan(generator, declared, specs, SCALES);
  const size = checkSize(pipeline, given);
  if (!checkEdits(generator.manifest.architecture, editsOf(pipeline), given)) return { ...plan, ...size };

  const variation = checkVariation(given);
  const sized = given.width !== undefined || given.height !== undefined;
  const framing = centralPart((picture) => (sized ? size : sizeLike(pipeline, picture)));
  const original = await readPicture(given.image, framing, "image");
  const { height, width } = original;
  const likeOriginal = centralPart(() => original);
  const painted = given.mask === undefined ? undefined : await readMask(given.mask, likeOriginal);
  return { ...plan, height, width, edit: { original, painted, variation } };
}
