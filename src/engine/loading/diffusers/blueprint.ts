/** From a folder's description and the catalogue's modules to something that builds its networks. */
import { invalid, show } from "../../../contract/options.ts";
import type { PixelRange } from "../../../contract/types.ts";
import type { Parameters } from "../../nn/layer.ts";
import { AUTOENCODERS, PIPELINES, pixelRangeOf } from "../../published/catalog.ts";
import type { Submodel } from "../../published/components.ts";
import { type Checkpoint, type Component, INDEX_FILE, LORA } from "../../weights/checkpoint.ts";
import { type Form, refuseFileOptions } from "../form.ts";
import { checkPair, type Pipeline } from "../model.ts";
import { mapValues } from "../rehearsal.ts";
import { type Assembly, type LocatedCheckpoint, modelOf, packingFor, stateDictOf } from "../streaming/assembly.ts";
import { withBlocks } from "../streaming/blocks.ts";
import { FileEmbedding } from "../streaming/embeddings.ts";
import type { StateDict, Weights } from "../weights.ts";
import { renamed } from "./aliases.ts";
import { skippedOf } from "./describe.ts";
import { withReplacements } from "./replacements.ts";

const loraLoading = () => import("../loras/loras.ts");

export const modulesOfFolder = ({ components: { autoencoder }, architecture }: Checkpoint) =>
  Promise.all([
    autoencoder && AUTOENCODERS[autoencoder.className]?.load(),
    PIPELINES[architecture]?.load(),
    architecture === LORA && loraLoading(),
  ]);

/** `usual` is the autoencoder's default, if its class leaves the range open. Only that one is the caller's to choose. */
function choosePixelRange({ index }: Checkpoint, usual: PixelRange | undefined, wanted: unknown) {
  const fixed = pixelRangeOf(index._class_name);
  const given = Array.isArray(wanted) && wanted.length === 2 && [0, -1].includes(wanted[0]) && wanted[1] === 1;
  if (wanted !== undefined && !given) throw invalid(`pixelRange cannot be ${show(wanted)}. Pass [0, 1] or [-1, 1].`);
  if (given && !usual) throw invalid("pixelRange is for a VQModel, and this checkpoint has none. Leave it out.");
  if (given && fixed && wanted[0] !== fixed[0])
    throw invalid(`${index._class_name} gives its autoencoder pixels in [${fixed.join(", ")}]. Leave pixelRange out.`);
  const range = fixed ?? (wanted as PixelRange | undefined) ?? usual;
  return { range, open: fixed ? undefined : range };
}

/** Codes name an autoencoder by its files, so no LoRA may change that. */
async function lorasOf({ loras, hosts, signal }: Form, { autoencoder: _, ...others }: Record<string, StateDict>) {
  if (!loras?.length) return undefined;
  return (await loraLoading()).openLoras(loras, others, hosts, signal);
}

export async function assembleFolder(located: LocatedCheckpoint, form: Form): Promise<Assembly> {
  refuseFileOptions(form);
  const { checkpoint, origins } = await withReplacements(located, form);
  const { architecture, license, components, index } = checkpoint;
  const [autoencoderClass, pipeline] = await modulesOfFolder(checkpoint);
  const pixels = choosePixelRange(checkpoint, autoencoderClass?.PIXEL_RANGE, form.pixelRange);

  const stateDicts = mapValues(components, (own, name) =>
    renamed(stateDictOf(own), pipeline?.COMPONENTS.others[name]?.aliases),
  );
  const loras = await lorasOf(form, stateDicts);

  function build(parameters: Record<string, Parameters>, weights: Record<string, Weights>): Pipeline {
    const withParameters = (own: Component, name: string): Submodel => ({
      ...own,
      p: withBlocks(parameters[name] as Parameters, weights[name] as Weights, loras),
      storedEmbedding: (...args) => new FileEmbedding(weights[name] as Weights, ...args),
    });
    const { autoencoder, ...others } = mapValues(components, withParameters);
    const loaded: Pipeline = {};
    if (autoencoderClass && autoencoder) {
      autoencoder.p.skip("loss"); // A trainer's discriminator and perceptual network.
      const network = autoencoderClass.build(autoencoder, pixels.range);
      const facts = { architecture: autoencoder.className, license, location: autoencoder.location };
      loaded.tokenizer = modelOf("tokenizer", autoencoderClass, network, facts);
    }
    if (pipeline) {
      const { conditions = [], ...network } = pipeline.build(others, index);
      const facts = { architecture, license, location: located.folder.locate(INDEX_FILE), conditions };
      loaded.generator = modelOf("generator", pipeline, network, facts);
    }
    checkPair(loaded);
    return loaded;
  }

  const previews = PIPELINES[architecture]?.previews;
  const skipped = await skippedOf(checkpoint);
  return {
    origins,
    stateDicts,
    loras,
    inTurns: pipeline?.COMPONENTS.inTurns,
    packing: packingFor(form.quantize),
    remarks: () => ({
      ...(previews && { previews }),
      ...(pixels.open && { pixelRange: pixels.open }),
      ...(skipped.length > 0 && { skipped }),
    }),
    build,
  };
}
