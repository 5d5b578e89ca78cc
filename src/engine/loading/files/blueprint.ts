/** From a lone file's description, and its tokenizer's, to something that builds their networks. */
import { checkChoice, invalid } from "../../../contract/options.ts";
import type { Parameters } from "../../nn/layer.ts";
import { GENERATOR_FILES, TOKENIZER_FILES } from "../../published/file-catalog.ts";
import type { GeneratorFileModule, LoneFile, TokenizerFileModule } from "../../published/lone-files.ts";
import type { Checkpoint, Component } from "../../weights/checkpoint.ts";
import { type Form, replacedIn } from "../form.ts";
import { checkPair, type Pipeline } from "../model.ts";
import { type Assembly, type LocatedCheckpoint, modelOf, packingFor, stateDictOf } from "../streaming/assembly.ts";
import type { StateDict } from "../weights.ts";
import { readExtras } from "./companions.ts";
import { FAMILIES } from "./identify.ts";
import { pairUp } from "./pairing.ts";

type Settings = Record<string, unknown>;

/** One network, and all that is known of it. */
interface Part<Module> {
  checkpoint: Checkpoint;
  component: Component;
  module: Module;
  stateDict: StateDict;
  config: Settings;
  /** What the family's rules and `config` come to, once the network has been built. */
  settled: Record<string, number>;
  warnings: Set<string>;
}

export const modulesOfFile = ({ components: { autoencoder, generator } }: Checkpoint) =>
  Promise.all([
    autoencoder && TOKENIZER_FILES[autoencoder.className]?.load(),
    generator && GENERATOR_FILES[generator.className]?.load(),
  ]);

function settingsOf(name: string, given: unknown = {}): Settings {
  if (typeof given === "object" && given !== null && !Array.isArray(given)) return given as Settings;
  throw invalid(`${name} must be an object. Pass one such as { heads: 16 }.`);
}

function refuseFolderOptions(form: Form): void {
  const { variant, pixelRange, loras } = form;
  const given = { variant, pixelRange, loras: loras?.[0], components: replacedIn(form)[0] };
  const [name] = Object.entries(given).find(([, value]) => value !== undefined) ?? [];
  if (name) throw invalid(`${name} is for a model that comes as a folder, and this is one file. Leave it out.`);
}

async function partOf<Module extends TokenizerFileModule | GeneratorFileModule>(
  checkpoint: Checkpoint,
  component: Component,
  families: Record<string, { load(): Promise<Module> }>,
  config: Settings,
): Promise<Part<Module>> {
  const family = checkChoice("The file's family", component.className, Object.keys(families));
  const module = (await families[family]?.load()) as Module;
  const { location, tensors } = stateDictOf(component);
  const names = [...tensors.keys()];
  const translated = [...tensors].map(([stored, tensor]) => {
    const { name, shape } = module.translate?.({ name: stored, shape: tensor.shape }, names) ?? {
      name: stored,
      ...tensor,
    };
    return [name, { ...tensor, shape }] as const;
  });
  return {
    checkpoint,
    component,
    module,
    stateDict: { location, tensors: new Map(translated) },
    config,
    settled: {},
    warnings: new Set(),
  };
}

function loneFileOf({ component, stateDict, config, settled, warnings }: Part<unknown>, p: Parameters): LoneFile {
  return {
    p,
    location: component.location,
    shapes: new Map([...stateDict.tensors].map(([name, { shape }]) => [name, shape])),
    config,
    extras: component.extras,
    onSettled: (settings) => Object.assign(settled, settings),
    warn: (message) => warnings.add(message),
  };
}

const factsOf = ({ checkpoint, component }: Part<unknown>) => ({
  architecture: component.className,
  license: checkpoint.license,
  location: component.location,
});

function averageWarnings({ kind, architecture, index, components }: Checkpoint): string[] {
  if (!FAMILIES[kind][architecture]?.averaged || /ema/.test(String(index._state_dict))) return [];
  const location = Object.values(components)[0]?.location;
  return [
    `${location} has no EMA weights under "model_ema". ${architecture}'s published results are those of its EMA.`,
  ];
}

export async function assembleFiles(own: LocatedCheckpoint, form: Form): Promise<Assembly> {
  refuseFolderOptions(form);
  const given = settingsOf("config", form.config);
  const { family, tokenizer: inner, ...config } = given;
  const { generator: component } = own.checkpoint.components;
  if (!component && form.tokenizer)
    throw invalid("tokenizer is for a generator, and this is a tokenizer. Leave it out.");
  const { located = own, families = [], warnings = [] } = component ? await pairUp(own, family, form) : {};
  const autoencoder = located.checkpoint.components.autoencoder as Component;
  const tokenizerConfig = component ? settingsOf("config.tokenizer", inner) : given;
  const [tokenizer, generator] = await Promise.all([
    partOf(located.checkpoint, autoencoder, TOKENIZER_FILES, tokenizerConfig),
    component && partOf(own.checkpoint, component, GENERATOR_FILES, config),
  ]);
  await readExtras(located, own, tokenizer.module, form);

  function build(p: Record<string, Parameters>): Pipeline {
    const coder = tokenizer.module.build(loneFileOf(tokenizer, p.autoencoder as Parameters));
    const pipeline: Pipeline = { tokenizer: modelOf("tokenizer", tokenizer.module, coder, factsOf(tokenizer)) };
    if (generator) {
      const file = loneFileOf(generator, p.generator as Parameters);
      const { conditions, ...network } = generator.module.build(file, coder);
      pipeline.generator = modelOf("generator", generator.module, network, { ...factsOf(generator), conditions });
    }
    checkPair(pipeline);
    return pipeline;
  }

  const origins: Assembly["origins"] = located === own ? [own] : [own, located];
  function remarks(): ReturnType<Assembly["remarks"]> {
    const ofAverages = origins.flatMap(({ checkpoint }) => averageWarnings(checkpoint));
    const all = [...warnings, ...ofAverages, ...(generator?.warnings ?? []), ...tokenizer.warnings];
    return {
      config: (generator ?? tokenizer).settled,
      ...(families.length > 1 && { families }),
      ...(all.length > 0 && { warnings: all }),
    };
  }

  return {
    origins,
    stateDicts: { autoencoder: tokenizer.stateDict, ...(generator && { generator: generator.stateDict }) },
    packing: packingFor(form.quantize),
    remarks,
    build,
  };
}
