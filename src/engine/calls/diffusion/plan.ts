/** Checks a call of `generate` on a diffusion pipeline, before any GPU work. */
import type { EditKind, OptionSpec } from "../../../contract/types.ts";
import type { Framing } from "../../images/pictures.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { type Repainting, readRepainting } from "../editing/inpaint.ts";
import { type CommonPlan, checkEdits, checkVariation, commonPlan } from "../plan.ts";
import { readReferences } from "./references.ts";
import { centralPart, checkSize, ownFraming, type Size, sizeOptions } from "./size.ts";
import { checkStrength } from "./strength.ts";

interface DiffusionEdit extends Repainting {
  /** The share of the latents that may be redrawn that is. */
  variation: number;
}

export interface DiffusionPlan extends CommonPlan, Size {
  /** The share of the steps that is run. */
  strength: number;
  edit?: DiffusionEdit;
  /** The pictures that the prompt may refer to. */
  references?: ImageData[];
}

type Given = Record<string, unknown>;

export const SCALES = [1];

/** The family's options, as this folder narrows them. */
export function optionsOf(pipeline: DiffusionPipeline): Record<string, OptionSpec> {
  const { method, network } = pipeline.generator;
  return { ...method.OPTIONS, ...network.options, ...sizeOptions(pipeline) };
}

export const editsOf = ({ generator }: DiffusionPipeline): EditKind[] =>
  generator.method.EDITS ?? ["mask", "variation"];

export const opensNothing = ({ edit }: DiffusionPlan): boolean => edit?.painted?.includes(1) === false;

/** A pipeline that takes `strength` needs no telling what to do with a picture. */
function isEdit(pipeline: DiffusionPipeline, given: Given): boolean {
  const { manifest, network } = pipeline.generator;
  const image = network.strength && given.mask === undefined ? undefined : given.image;
  return checkEdits(manifest.architecture, editsOf(pipeline), { ...given, image }) || given.image !== undefined;
}

async function readEdit(given: Given, framing: Framing, signal?: AbortSignal): Promise<DiffusionEdit> {
  const variation = checkVariation(given);
  if (given.strength !== 0) return { ...(await readRepainting(given, framing, signal)), variation };
  const { original } = await readRepainting({ image: given.image }, framing, signal);
  return { original, painted: new Uint8Array(original.height * original.width), variation };
}

export async function planOf(pipeline: DiffusionPipeline, given: Given, signal?: AbortSignal): Promise<DiffusionPlan> {
  const { generator } = pipeline;
  const specs = optionsOf(pipeline);
  const size = checkSize(pipeline, given);
  const declared = { ...given };
  // A network that has one size declares neither side, and still takes its own.
  if (!specs.width) Object.assign(declared, { width: undefined, height: undefined });
  if (generator.network.strength) declared.strength = undefined;
  const common = commonPlan(generator, declared, specs, SCALES);
  if (generator.network.references)
    return { ...common, strength: 1, ...(await readReferences(pipeline, given, signal)) };
  const edits = isEdit(pipeline, given);
  const plan = { ...common, ...size, ...checkStrength(generator.network, common.options, given) };
  generator.network.check?.(plan.options, plan.strength, given.mask !== undefined);
  if (!edits) return plan;

  const sized = given.width !== undefined || given.height !== undefined;
  const edit = await readEdit(given, sized ? centralPart(() => size) : ownFraming(pipeline), signal);
  return { ...plan, height: edit.original.height, width: edit.original.width, edit };
}
