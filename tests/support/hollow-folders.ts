/** Stable Diffusion folders of the real shapes, whose fp16 files have headers and no values, for the real loader in Node. */
import { onTestFinished, vi } from "vitest";
import { InventedWeights } from "../../bench/invented-weights.ts";
import { SD_CONFIGS } from "../../bench/published-sizes.ts";
import "../../bench/rdna2/workloads/pictures.ts";
import { generate } from "../../src/engine/calls/diffusion/calls.ts";
import { CountingDevice } from "../../src/engine/device/counting.ts";
import { product } from "../../src/engine/device/shapes.ts";
import { ModelHandle } from "../../src/engine/loading/handle.ts";
import { Loader } from "../../src/engine/loading/loader.ts";
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { AUTOENCODERS, PIPELINES } from "../../src/engine/published/catalog.ts";
import { PieceReader } from "../../src/engine/weights/pieces.ts";

// The loader is written for browsers, and Node 20 lacks these.
Map.groupBy ??= (items, keyOf) =>
  items.reduce((groups, item) => groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]), new Map());
Promise.withResolvers ??= () => {
  const settlers = {};
  const promise = new Promise((resolve, reject) => Object.assign(settlers, { resolve, reject }));
  return { promise, ...settlers };
};

const BETAS = { beta_schedule: "scaled_linear", beta_start: 0.00085, beta_end: 0.012, steps_offset: 1 };
const VAE = ["AutoencoderKL", { block_out_channels: [128, 256, 512, 512], layers_per_block: 2, latent_channels: 4 }];
const TOKENIZER = ["CLIPTokenizer", { model_max_length: 77 }];

/** A prompt is spelled letter by letter. */
const LETTERS = [..."abcdefghijklmnopqrstuvwxyz"].flatMap((letter) => [letter, `${letter}</w>`]);
const TOKENS = [...LETTERS, "<|startoftext|>", "<|endoftext|>"];
const VOCABULARY = { model: { vocab: Object.fromEntries(TOKENS.map((token, id) => [token, id])), merges: [] } };

const sdxl = (unet, scheduler) => ({
  pipeline: "StableDiffusionXLPipeline",
  components: {
    unet: ["UNet2DConditionModel", { ...SD_CONFIGS.xlUnet, ...unet }],
    vae: VAE,
    text_encoder: ["CLIPTextModel", SD_CONFIGS.clipL],
    text_encoder_2: ["CLIPTextModelWithProjection", SD_CONFIGS.clipG],
    tokenizer: TOKENIZER,
    tokenizer_2: TOKENIZER,
    scheduler,
  },
});

const sd = (unet, clip) => ({
  pipeline: "StableDiffusionPipeline",
  components: {
    unet: ["UNet2DConditionModel", { ...SD_CONFIGS.unet, ...unet }],
    vae: VAE,
    text_encoder: ["CLIPTextModel", { ...SD_CONFIGS.clipL, ...clip }],
    tokenizer: TOKENIZER,
    scheduler: ["PNDMScheduler", { ...BETAS, skip_prk_steps: true }],
  },
});

/** Few layers, and so quick to build and to record. */
const SHALLOW_UNET = {
  sample_size: 16,
  block_out_channels: [320, 1280],
  layers_per_block: 1,
  down_block_types: ["DownBlock2D", "DownBlock2D"],
  up_block_types: ["UpBlock2D", "UpBlock2D"],
};

const MODELS = {
  shallow: sd(SHALLOW_UNET, { num_hidden_layers: 2 }),
  "SD 1.5": sd(),
  SDXL: sdxl({ sample_size: 128 }, ["EulerDiscreteScheduler", { ...BETAS, timestep_spacing: "leading" }]),
  "SDXL-Turbo": sdxl({}, ["EulerAncestralDiscreteScheduler", { ...BETAS, timestep_spacing: "trailing" }]),
};

export const jsonFile = (value) => new Blob([JSON.stringify(value)]);

/** As much of a `Blob` as a local folder needs: the header, and then so many zeros. */
export function hollowBlob(header, zeros) {
  const size = header.size + zeros;
  function slice(from, to = size) {
    const own = header.slice(from, to);
    return new Blob([own, new Uint8Array(Math.min(to, size) - from - own.size)]);
  }
  return { size, slice };
}

export function hollowFile(tensors) {
  let end = 0;
  const entries = [...tensors].map(([name, { dtype, shape }]) => {
    const start = end;
    end += 2 * product(shape);
    return [name, { dtype, shape, data_offsets: [start, end] }];
  });
  const json = jsonFile(Object.fromEntries(entries));
  return hollowBlob(new Blob([BigUint64Array.of(BigInt(json.size)), json]), end);
}

/** Each file has the tensors that its network asks for. */
async function folderOf({ pipeline, components }) {
  const index = { _class_name: pipeline };
  const files = new Map();
  const device = new CountingDevice();
  const parts = {};
  for (const [name, [className, config]] of Object.entries(components)) {
    const weights = new InventedWeights(device, (_, shape) => ({ dtype: "F16", shape }));
    index[name] = ["diffusers", className];
    parts[name] = { className, config, extras: { "tokenizer.json": VOCABULARY }, weights, p: parametersOf(weights) };
  }
  (await PIPELINES[pipeline].load()).build(parts, index);
  (await AUTOENCODERS.AutoencoderKL.load()).build(parts.vae);
  for (const [name, { config, weights }] of Object.entries(parts)) {
    const [kind] = name.match(/^(scheduler|tokenizer)/) ?? [];
    const stem = name.startsWith("text_encoder") ? "model" : "diffusion_pytorch_model";
    files.set(`${name}/${kind ? `${kind}_` : ""}config.json`, jsonFile(config));
    if (kind === "tokenizer") files.set(`${name}/tokenizer.json`, jsonFile(VOCABULARY));
    if (!kind) files.set(`${name}/${stem}.fp16.safetensors`, hollowFile(weights.stateDict.tensors));
  }
  return { files: files.set("model_index.json", jsonFile(index)) };
}

const folders = {};

export const jobWith = (on = {}, signal = new AbortController().signal) => ({ signal, on });

/**
 * Loads them on a device that computes nothing. In place of streaming a component's gigabytes, the loader notes its
 * name in `reads`, and waits for `onRead`. A model is one of those above by name, or else a source.
 */
export function hollowLoader(device) {
  const loader = new Loader(device, { weightsUrl: "https://example.com/" });
  const named = (name) => (folders[name] ??= folderOf(MODELS[name]));
  const sourceOf = (name) => (name.files ? name : named(name));
  const context = {
    loader,
    reads: [],
    onRead() {},
    takeReads: () => context.reads.splice(0),
    inspect: async (name, options = {}) => loader.inspect(await sourceOf(name), jobWith(), options),
    async load(name, options, job = jobWith()) {
      const source = await sourceOf(name);
      const loaded = await loader.load("generator", source, job, options);
      const handle = new ModelHandle(device, loader, loaded, source, {});
      return {
        loaded,
        generate: (asked, own = jobWith(), precisions = undefined) =>
          handle.during(generate(device, loaded, { prompt: "a fox", ...asked }, own, undefined, precisions)),
        dispose: () => handle.release(),
        absent: () => Object.keys(loaded.components).filter((own) => !loaded.components[own].allocated),
      };
    },
  };
  const spy = vi.spyOn(PieceReader.prototype, "all").mockImplementation(async function* ({ path }) {
    const [component] = path.split("/");
    context.reads.push(component);
    yield* (await context.onRead(component)) ?? [];
  });
  onTestFinished(() => spy.mockRestore());
  return context;
}
