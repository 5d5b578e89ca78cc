/** Which model makes an edit, and what it is asked. */
import type { EditKind, GenerateOptions, GeneratorInfo, Options, Picture } from "../../../../index.ts";
import { displayScale } from "../../../parts/picture.ts";
import type { Models } from "../../models/models.ts";
import { drawsFaces } from "../../models/shelf.ts";
import { applicable } from "../../widgets/options.ts";
import type { EditState } from "./history.ts";

export type Edit = GenerateOptions<string, Picture | Picture[]>;

/** The default generator knows the bundled faces and their attributes, and so stands in for no model of other things. */
export function standInFor(models: Models, id: string): string | undefined {
  const entry = models.bundled(id);
  return entry && drawsFaces(entry) && id !== models.standard ? models.standard : undefined;
}

/** The tools that the stand-in has. */
export const STAND_IN_TOOLS: Partial<Record<EditKind, string>> = {
  mask: "repainting",
  variation: "variations",
  change: "changing attributes",
};

export const canMake = (model: GeneratorInfo, edit: Edit): boolean =>
  ("strength" in edit && model.strength !== undefined) || model.edits.some((kind) => kind in edit);

/** An edit that changes nothing, and so only frames the picture as the model will see it, at the least cost. */
export function framing(model: GeneratorInfo, image: Blob | ImageData): GenerateOptions {
  const common = { image, scale: displayScale(model) };
  if (model.strength) return { ...common, strength: 0 };
  return { ...common, mask: new ImageData(1, 1), ...(model.options.scheduler && { steps: 1 }) };
}

/** The scale at which a picture keeps its size, if the model has it. */
export function scaleFor(model: GeneratorInfo, { width }: ImageData): number {
  const own = width / model.size;
  return model.scales.includes(own) ? own : displayScale(model);
}

/** The options that drew a picture, for editing it. It keeps its own size, and gets at least one step. */
export function optionsFor(model: GeneratorInfo, state: EditState, { strength }: Edit): Options {
  const { width, height } = state.image;
  const options: Options = { ...state.options, width, height };
  if (strength && options.steps) options.steps = Math.max(Number(options.steps), Math.ceil(1 / strength));
  return applicable(model.options, options);
}
