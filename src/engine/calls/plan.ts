/** Checks a call of `generate`. Everything that the caller can get wrong is found here, before any GPU work. */
import { checkChoice, checkDeclared, checkNumber, invalid, rejectUnknown } from "../../contract/options.ts";
import type { Choice, EditKind, OptionSpec, Options } from "../../contract/types.ts";
import { decodersOf } from "../catalog.ts";
import { centralSquare, shrink } from "../images/pictures.ts";
import type { GeneratorModel, TokenPipeline } from "../loading/model.ts";
import { checkCondition } from "../sampling/conditions.ts";
import { seedOption } from "../sampling/options.ts";
import { anySeed } from "../sampling/random.ts";
import { variantsOf } from "../weights/manifest.ts";
import type { Change } from "./editing/change.ts";
import { type Repainting, readRepainting } from "./editing/inpaint.ts";

const MAX_COUNT = 64;
export const EDITS: EditKind[] = ["mask", "variation", "change", "layout"];
const COMMON_OPTIONS = ["condition", "count", "seed", "scale", "image", ...EDITS, "onProgress", "onPreview", "signal"];

export interface Edit extends Repainting {
  /** The picture at the model's own size. */
  small: ImageData;
  change?: Change;
  /** The share of the tokens that may be redrawn that is. */
  variation: number;
  /** How many of the first tokens are kept. */
  layout: number;
}

/** What every kind of generator is asked. */
export interface CommonPlan {
  seed: number;
  count: number;
  scale: number;
  options: Options;
  condition: Choice;
}

export interface Plan extends CommonPlan {
  /** The side of a picture at scale 1. */
  size: number;
  edit?: Edit;
}

/** A choice, if there is more than one thing to choose from. */
const choiceOf = (name: string, values: string[], value: string, label: string, help: string) =>
  values.length > 1 ? { [name]: { type: "choice", values, default: value, label, help } satisfies OptionSpec } : {};

const VARIANT_HELP = "Which of the model's sets of weights to run. Each downloads when it is first used.";
const DECODER_HELP = "What turns the finished tokens into pixels. Each downloads when it is first used.";

/** The method's own options, and any choice among the folder's sets of weights or the catalogue's decoders. */
export function optionsOf({ generator, tokenizer }: TokenPipeline, decoder?: string): Record<string, OptionSpec> {
  const { method, manifest, variant, network } = generator;
  const decoders = decodersOf(tokenizer.manifest);
  const own = Object.entries(network.defaults ?? {}).map(([name, value]) => [
    name,
    { ...method.OPTIONS[name], default: value },
  ]);
  return {
    ...method.OPTIONS,
    ...Object.fromEntries(own),
    ...choiceOf("variant", [...variantsOf(manifest).keys()], variant, "Weights", VARIANT_HELP),
    ...choiceOf("decoder", decoders, decoder ?? decoders[0] ?? "", "Decoder", DECODER_HELP),
  };
}

export const editsOf = ({ generator: { method, network } }: TokenPipeline): EditKind[] =>
  method.EDITS ?? (network.prior ? ["mask", "variation", "change"] : ["mask", "variation"]);

/** The side of a picture at scale 1. */
export const sizeOf = ({ generator, tokenizer: { network } }: TokenPipeline): number =>
  network.size ?? generator.network.grid * network.stride;

/** Whether the call is an edit. It must be one that the model offers, and come with its picture. */
export function checkEdits(architecture: string, offered: EditKind[], given: Record<string, unknown>): boolean {
  const asked = EDITS.filter((name) => given[name] !== undefined);
  const refused = asked.find((name) => !offered.includes(name));
  if (offered.length === 0 && (refused || given.image !== undefined))
    throw invalid(`${architecture} cannot edit pictures. Choose a generator whose edits list ${refused ?? "one"}.`);
  if (refused)
    throw invalid(
      `${architecture} cannot edit by ${refused}. Choose a generator that can, or pass: ${offered.join(", ")}.`,
    );
  if (given.image === undefined && asked[0]) throw invalid(`${asked[0]} edits a picture. Pass that picture as image.`);
  if (given.image !== undefined && !asked[0])
    throw invalid(`Say what to do with image. Pass one of: ${offered.join(", ")}.`);
  return asked.length > 0;
}

function checkChange({ generator: { manifest } }: TokenPipeline, change: unknown, condition: Choice): Change {
  const [entry, ...more] = Object.entries(checkCondition(manifest.conditions, change, "change"));
  if (!entry || more.length) throw invalid('change takes one attribute and its new value, such as { hair: "red" }.');
  const [name, value] = entry;
  const { [name]: _, ...known } = checkCondition(manifest.conditions, { ...condition, [name]: value });
  return { name, value, known };
}

export const checkVariation = ({ variation }: Record<string, unknown>): number =>
  checkNumber("variation", variation, { type: "number", min: 0, max: 1, default: 1 });

export function commonPlan(
  { manifest, method }: GeneratorModel,
  given: Record<string, unknown>,
  specs: Record<string, OptionSpec>,
  scales: number[],
): CommonPlan {
  rejectUnknown(given, [...COMMON_OPTIONS, ...Object.keys(specs)]);
  const condition = method.spell?.(given.condition, manifest.conditions) ?? given.condition ?? {};
  const plan = {
    seed: checkNumber("seed", given.seed, { ...seedOption(""), default: anySeed() }),
    count: checkNumber("count", given.count, { type: "integer", min: 1, max: MAX_COUNT, default: 1 }),
    scale: checkChoice("scale", given.scale ?? 1, scales),
    options: checkDeclared(given, specs),
    condition: checkCondition(manifest.conditions, condition),
  };
  method.check?.(plan.options);
  return plan;
}

export async function planOf(
  pair: TokenPipeline,
  given: Record<string, unknown>,
  specs = optionsOf(pair),
  signal?: AbortSignal,
): Promise<Plan> {
  const { network, manifest } = pair.generator;
  const { scales } = pair.tokenizer.network;
  const plan = { ...commonPlan(pair.generator, given, specs, scales), size: sizeOf(pair) };
  if (!checkEdits(manifest.architecture, editsOf(pair), given)) return plan;
  const layout = checkNumber("layout", given.layout, { type: "integer", min: 0, max: network.length ?? 0, default: 0 });
  const variation = checkVariation(given);
  const change = given.change === undefined ? undefined : checkChange(pair, given.change, plan.condition);
  // Without `scale`, a picture of twice the model's size keeps it. Callers rely on any larger one being shrunk.
  const sideFor = (side: number): number =>
    given.scale === undefined && side === 2 * plan.size && scales.includes(2) ? side : plan.size * plan.scale;
  const { original, painted } = await readRepainting(given, centralSquare(sideFor), signal);
  const scale = original.width / plan.size;
  return { ...plan, scale, edit: { original, small: shrink(original, scale), painted, change, variation, layout } };
}
