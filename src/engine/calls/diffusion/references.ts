/** Editing by instruction: `image` is one picture or several, which the network is shown beside the prompt. */
import { invalid } from "../../../contract/options.ts";
import { readPicture } from "../../images/pictures.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import { EDITS } from "../plan.ts";
import { checkSize, referenceFraming, type Size } from "./size.ts";

/** As in diffusers, a side that is not given is the first picture's. */
export async function readReferences(
  pipeline: DiffusionPipeline,
  given: Record<string, unknown>,
  signal?: AbortSignal,
): Promise<Size & { references: ImageData[] }> {
  const { manifest, network } = pipeline.generator;
  const { count = 0, maxPixels = 0 } = network.references ?? {};
  const refused = EDITS.find((name) => given[name] !== undefined);
  if (refused) throw invalid(`${manifest.architecture} cannot edit by ${refused}. Say what to change in prompt.`);
  const { image = [] } = given;
  const pictures: unknown[] = Array.isArray(image) ? image : [image];
  if (pictures.length > count) throw invalid(`image lists ${pictures.length} pictures. Pass at most ${count}.`);

  const framing = referenceFraming(pipeline, maxPixels);
  const references: ImageData[] = [];
  for (const [i, picture] of pictures.entries())
    references.push(await readPicture(picture, framing, signal, Array.isArray(image) ? `image[${i}]` : "image"));
  const [first] = references;
  const size = checkSize(pipeline, { width: given.width ?? first?.width, height: given.height ?? first?.height });
  return { ...size, references };
}
