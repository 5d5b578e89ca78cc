/** Every bundled model on each of its sets of weights, through the calls that users make, with each option changed in turn. */
import { offeredValues } from "../../../src/contract/conditions.ts";
import { SmaltiError } from "../../../src/contract/errors.ts";
import type { Job } from "../../../src/contract/job.ts";
import { checkDeclared } from "../../../src/contract/options.ts";
import type { OptionSpec, Options, OptionValue } from "../../../src/contract/types.ts";
import { generate } from "../../../src/engine/calls/generate.ts";
import { editsOf, type Plan, planOf, sizeOf } from "../../../src/engine/calls/plan.ts";
import { decode, encode } from "../../../src/engine/calls/tokenize.ts";
import { denoise, featuresOf } from "../../../src/engine/calls/tools/calls.ts";
import { METHODS } from "../../../src/engine/catalog.ts";
import type { Device } from "../../../src/engine/device/device.ts";
import type { TokenizerModel, TokenPipeline } from "../../../src/engine/loading/model.ts";
import { variantsOf } from "../../../src/engine/weights/manifest.ts";
import { load, loadPair, manifestOf } from "../../bundled-models.ts";
import { whitePicture } from "./pictures.ts";
import { emptyParameters, type Workload } from "./workload.ts";

const { signal } = new AbortController();

/** Every choice, and a number's least value and one in its middle. Steps only repeat kernels, so they stay few. */
function valuesOf(name: string, spec: OptionSpec): readonly OptionValue[] {
  if (spec.type === "boolean") return [!spec.default];
  if (spec.type === "choice") return spec.values;
  if (spec.type === "text") return [];
  const middle = (spec.min + spec.max) / 2;
  return /steps$/i.test(name) ? [spec.min] : [spec.min, spec.type === "integer" ? Math.ceil(middle) : middle];
}

/** The defaults, and then one other value at a time. */
const variationsOf = (specs: Record<string, OptionSpec> = {}): Options[] => [
  {},
  ...Object.entries(specs).flatMap(([name, spec]) => valuesOf(name, spec).map((value) => ({ [name]: value }))),
];

function editingCalls(pair: TokenPipeline): Record<string, unknown>[] {
  const { conditions } = pair.generator.manifest;
  const image = whitePicture(sizeOf(pair));
  const name = conditions[0]?.name ?? "";
  const edits = { mask: image, variation: 0.5, layout: 1, change: { [name]: offeredValues(conditions, name, {})[0] } };
  return editsOf(pair).map((edit) => ({ image, [edit]: edits[edit] }));
}

/** Some values are allowed only beside another option's. */
function unlessRefused(error: unknown): undefined {
  if (error instanceof SmaltiError && error.code === "INVALID_OPTION") return undefined;
  throw error;
}

async function draw(device: Device, pair: TokenPipeline): Promise<void> {
  const { OPTIONS, PRESETS = {} } = pair.generator.method;
  const scales = pair.tokenizer.network.scales.map((scale) => ({ scale }));
  const run = (plan: Plan, on: Job["on"] = {}) => generate(device, pair, plan, { signal, on });
  await run(await planOf(pair, {}), { preview: async () => {} });
  for (const options of [...scales, { count: 16 }, ...Object.values(PRESETS), ...editingCalls(pair)])
    await run(await planOf(pair, options));
  for (const options of variationsOf(OPTIONS)) {
    const plan = await planOf(pair, options).catch(unlessRefused);
    if (plan) await run(plan);
  }
}

async function roundTrips(device: Device, tokenizer: TokenizerModel): Promise<void> {
  const { network, method } = tokenizer;
  const specs = { ...method.ENCODING, ...method.OPTIONS };
  const pretrained = await device.run(() => network.pretrainedEncoder?.(emptyParameters(device, "f32")));
  for (const picture of (network.size ? [network.size] : [64, 512]).map(whitePicture)) {
    for (const options of variationsOf(specs).map((own) => checkDeclared(own, specs))) {
      const code = await device.run(() => encode(device, tokenizer, picture, signal, options, pretrained));
      for (const scale of network.scales)
        await device.run(() => decode(device, tokenizer, code, scale, signal, options));
    }
    if (network.denoise) await denoise(device, tokenizer, picture, { addNoise: true }, signal);
    if (network.features) await featuresOf(device, tokenizer, [picture], signal);
  }
}

const generators = METHODS.generator.flatMap(({ id, folder }) =>
  [...variantsOf(manifestOf(folder)).keys()].map(
    (variant): Workload => ({
      name: `generator ${id}, ${variant}`,
      run: async (device) => draw(device, await loadPair(device, id, variant)),
    }),
  ),
);

const tokenizers = METHODS.tokenizer.flatMap(({ id, folder }) =>
  [...variantsOf(manifestOf(folder)).keys()].map(
    (variant): Workload => ({
      name: `tokenizer ${id}, ${variant}`,
      run: async (device) => roundTrips(device, (await load(device, folder, variant)) as TokenizerModel),
    }),
  ),
);

export const BUNDLED: Workload[] = [...generators, ...tokenizers];
