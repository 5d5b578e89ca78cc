/** FLUX.2 klein 4B with headers and no values, in GGUF files of the shapes and types that the studio's shelf downloads. */
import { onTestFinished, vi } from "vitest";
import { KLEIN_CONFIGS, QWEN3_4B } from "../../bench/flux-sizes.ts";
import { InventedWeights } from "../../bench/invented-weights.ts";
import { CountingDevice } from "../../src/engine/device/counting.ts";
import { product } from "../../src/engine/device/shapes.ts";
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { FileEmbedding } from "../../src/engine/loading/streaming/embeddings.ts";
import * as autoencoder from "../../src/engine/published/autoencoders/autoencoder-flux2.ts";
import * as pipeline from "../../src/engine/published/flux2/pipeline.ts";
import { typeOf } from "../../src/engine/weights/formats/gguf/types.ts";
import { bytesOf } from "../engine/weights/formats/files.ts";
import { ggufHeader } from "./gguf-headers.ts";
import { hollowBlob, hollowFile, hollowLoader, jsonFile } from "./hollow-folders.ts";

const [F32, Q4_K, Q5_K, Q6_K, BF16] = [0, 12, 13, 14, 30];

/** These two are `klein_q4_k_m` and `qwen_q4_k_m` of training/published/flux/cases.py, under diffusers' names. */
function kleinType(name) {
  if (!name.includes("blocks")) return BF16;
  return /^transformer_blocks\.([04]\.|.*(to_[qkv]|_proj)\.)|^single\w+\.(0|1|18|19)\./.test(name) ? Q5_K : Q4_K;
}

function qwenType(name) {
  const layer = Number(name.match(/layers\.(\d+)/)?.[1]);
  const favoured = (layer < 4 || layer >= 31 || layer % 3 === 0) && /v_proj|down_proj/.test(name);
  return favoured || name.includes("embed") ? Q6_K : Q4_K;
}

function hollowGguf(path, shapes, typeFor) {
  let end = 0;
  const entries = shapes.map(([name, { shape }]) => {
    const type = shape.length > 1 ? typeFor(name) : F32;
    const offset = end;
    end += (product(shape) / typeOf(type).values) * typeOf(type).bytes;
    return { name, type, shape, offset };
  });
  const header = ggufHeader(entries);
  return { files: new Map([[path, hollowBlob(new Blob([bytesOf(header)]), 32 + end)]]) };
}

const VOCABULARY = [..."abcdefghijklmnopqrstuvwxyzĠ", "<|endoftext|>"].map((token, id) => [token, id]);
const EXTRAS = {
  "tokenizer.json": { model: { vocab: Object.fromEntries(VOCABULARY), merges: [] } },
  "chat_template.jinja": "the user says {{ messages[0].content }}",
};

const PARTS = {
  transformer: ["Flux2Transformer2DModel", KLEIN_CONFIGS.transformer],
  text_encoder: ["Qwen3ForCausalLM", KLEIN_CONFIGS.textEncoder],
  vae: ["AutoencoderKLFlux2", {}],
  tokenizer: ["Qwen2TokenizerFast", {}],
  scheduler: ["FlowMatchEulerDiscreteScheduler", KLEIN_CONFIGS.scheduler],
};

/** By component, the tensors that its network asks for. */
function tensorsOf() {
  const device = new CountingDevice();
  const extras = pipeline.COMPONENTS.others.tokenizer.condense({ config: {}, extras: EXTRAS });
  const parts = {};
  for (const [name, [, config]] of Object.entries(PARTS)) {
    const weights = new InventedWeights(device, (_, shape) => ({ dtype: "BF16", shape }));
    const storedEmbedding = (own, ...shape) => weights.find(`${own}.weight`, shape);
    parts[name] = { config, extras, weights, p: parametersOf(weights), storedEmbedding };
  }
  pipeline.build(parts, {});
  autoencoder.build(parts.vae);
  return (name) => [...parts[name].weights.stateDict.tensors];
}

function hollowKlein() {
  const tensors = tensorsOf();
  const index = { _class_name: "Flux2KleinPipeline", is_distilled: true };
  const files = new Map([["vae/diffusion_pytorch_model.safetensors", hollowFile(tensors("vae"))]]);
  for (const [name, [className, config]] of Object.entries(PARTS)) {
    index[name] = ["diffusers", className];
    files.set(`${name}/${/scheduler|tokenizer/.test(name) ? `${name}_` : ""}config.json`, jsonFile(config));
  }
  files.set("tokenizer/tokenizer.json", jsonFile(EXTRAS["tokenizer.json"]));
  files.set("tokenizer/chat_template.jinja", new Blob([EXTRAS["chat_template.jinja"]]));
  files.set("model_index.json", jsonFile(index));

  const text = tensors("text_encoder");
  const first = text.filter(([name]) => name.includes("layers.0."));
  for (let i = 27; i < QWEN3_4B.depth; i++) text.push(...first.map(([name, own]) => [name.replace("0", i), own]));
  const components = {
    transformer: hollowGguf("transformer", tensors("transformer"), kleinType),
    text_encoder: hollowGguf("text_encoder", text, qwenType),
  };
  return { source: { files }, components };
}

export const KLEIN = hollowKlein();

/** As `hollowLoader`, for this one model. */
export function kleinLoader(device) {
  const loader = hollowLoader(device);
  const spy = vi.spyOn(FileEmbedding.prototype, "read").mockResolvedValue(undefined);
  onTestFinished(() => spy.mockRestore());
  const { source, components } = KLEIN;
  return Object.assign(loader, {
    inspectKlein: () => loader.inspect(source, { components }),
    loadKlein: () => loader.load(source, { components }),
  });
}
