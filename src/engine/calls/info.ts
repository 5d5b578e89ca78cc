/** What a caller is told of a model that has loaded. */
import type { GeneratorInfo, TokenizerInfo } from "../../contract/types.ts";
import { idOf } from "../catalog.ts";
import { lengthOf } from "../generators/generator.ts";
import type { Source } from "../loading/locate.ts";
import type { GeneratorModel, TokenizerModel, TokenPipeline } from "../loading/model.ts";
import { channelsOf } from "../nn/tokenizer.ts";
import { editsOf, optionsOf, sizeOf } from "./plan.ts";
import { toolsOf } from "./tools/on-demand.ts";

function modelInfo(source: Source, tokenizer: TokenizerModel, generator?: GeneratorModel) {
  const { manifest } = generator ?? tokenizer;
  return {
    id: "id" in source ? source.id : idOf(manifest),
    license: manifest.license,
    scales: tokenizer.network.scales,
  };
}

/** `decoder` is the one that the caller made the default. */
export function generatorInfo(pair: TokenPipeline, source: Source, decoder?: string): Omit<GeneratorInfo, "cached"> {
  const { network, manifest, method } = pair.generator;
  return {
    ...modelInfo(source, pair.tokenizer, pair.generator),
    size: sizeOf(pair),
    grid: network.grid,
    length: lengthOf(network),
    options: optionsOf(pair, decoder),
    presets: method.PRESETS ?? {},
    advice: method.ADVICE,
    conditions: manifest.conditions,
    edits: editsOf(pair),
  };
}

export function tokenizerInfo(tokenizer: TokenizerModel, source: Source): Omit<TokenizerInfo, "cached"> {
  const { network, method } = tokenizer;
  return {
    ...modelInfo(source, tokenizer),
    codes: network.codes,
    channels: channelsOf(network),
    depth: network.depth,
    stride: network.stride,
    size: network.size,
    options: method.OPTIONS ?? {},
    encodeOptions: method.ENCODING ?? {},
    tools: toolsOf(network),
  };
}
