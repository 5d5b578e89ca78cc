/** The engine as the worker offers it. Each call takes its job, then plain data. Callers hold models by number. */

import { SmaltiError } from "../contract/errors.ts";
import type { Job, Page } from "../contract/job.ts";
import { checkChoice, checkDeclared, checkNumber, rejectUnknown } from "../contract/options.ts";
import type {
  Code,
  GeneratorInfo,
  ModelKind,
  OptionSpec,
  Profile,
  RoundTrip,
  TokenizerInfo,
  Options as Values,
} from "../contract/types.ts";
import { recallTiles, tune } from "./autotuning.ts";
import { checkCode, toDepth } from "./calls/codes.ts";
import { moveCorrection, vary } from "./calls/corrections.ts";
import { dryRun } from "./calls/dry-run.ts";
import { generate } from "./calls/generate.ts";
import { editsOf, optionsOf, planOf, sizeOf } from "./calls/plan.ts";
import { decode, encode } from "./calls/tokenize.ts";
import { denoise, featuresOf, findSimilar, toolsOf } from "./calls/tools.ts";
import { CATALOG, idOf, METHODS } from "./catalog.ts";
import { lengthOf } from "./generators/generator.ts";
import { Gpu } from "./gpu/gpu.ts";
import { centralSquare, drawSvgWith, readPicture, within } from "./images/pictures.ts";
import { psnr } from "./images/psnr.ts";
import { type Chosen, Held } from "./loading/handle.ts";
import { type Form, Models } from "./loading/loader.ts";
import type { Home, Source } from "./loading/locate.ts";
import type { Loaded } from "./loading/model.ts";
import { channelsOf } from "./nn/tokenizer.ts";
import { selfTest } from "./self-test.ts";
import { listCheckpoints, removeCheckpoint } from "./weights/checkpoint-cache.ts";
import { remoteFolder } from "./weights/host.ts";
import { listStored, removeStored } from "./weights/manifest-cache.ts";

type Options = Record<string, unknown>;

export interface RuntimeOptions extends Home {
  profile?: Profile | "auto";
}

export type Calls = Awaited<ReturnType<typeof startRuntime>>["calls"];

function infoOf({ tokenizer, generator }: Loaded, source: Source) {
  const { manifest } = generator ?? tokenizer;
  return {
    id: "id" in source ? source.id : idOf(manifest),
    license: manifest.license,
    scales: tokenizer.network.scales,
    cached: tokenizer.cached && (generator?.cached ?? true),
  };
}

function readInput({ network: { size } }: Loaded["tokenizer"], picture: unknown, maxSide: unknown): Promise<ImageData> {
  const side = checkNumber("maxSide", maxSide, { type: "integer", min: 1, max: 2 ** 26, default: 2 ** 26 });
  return readPicture(picture, size ? centralSquare(() => size) : within(side));
}

/** A tokenizer's own options. Only the `others` may stand beside them. */
function checkOwn(given: Options, specs: Record<string, OptionSpec> | undefined, ...others: string[]) {
  rejectUnknown(given, [...others, ...Object.keys(specs ?? {}), "signal"]);
  return checkDeclared(given, specs ?? {});
}

export async function startRuntime({ profile = "auto", ...home }: RuntimeOptions, page: Page) {
  const gpu = await Gpu.open({
    profile: checkChoice("profile", profile, ["auto", "hardware", "software", "plain"] as const),
  });
  const models = new Models(gpu, home, dryRun);
  let tuned = await recallTiles(gpu);
  // It runs while the first model downloads. No model is handed out before it has passed.
  const tested = selfTest(gpu).then(() => page.onDevice(gpu.info));
  const settled = tested.catch(() => {});
  drawSvgWith((file, maxPixels) => page.rasterise(file, maxPixels));
  const handles = new Map<number, Held>();
  let lastHandle = 0;

  /** Gives the model a handle if it can be described, and otherwise frees it. */
  async function hold<Info>(held: Held, describe: () => Promise<Info>): Promise<[handle: number, info: Info]> {
    const info = await tested
      .then(describe)
      .catch((error: unknown) => held.release().then(() => Promise.reject(error)));
    handles.set(++lastHandle, held);
    return [lastHandle, info];
  }

  function using<T>(handle: number, use: (loaded: Loaded, held: Held) => Promise<T>): Promise<T> {
    const held = handles.get(handle);
    if (!held) throw new SmaltiError("DISPOSED", "This model was disposed of. Load it again.");
    return held.during(use(held.loaded, held));
  }

  async function encoded(job: Job, held: Held, picture: ImageData, options: Values): Promise<Code> {
    const published = await held.published(job);
    return gpu.run(() => encode(gpu, held.loaded.tokenizer, picture, job.signal, options, published), job.signal);
  }

  const calls = {
    inspect: (job: Job, source: Source, { kind, ...form }: Form & { kind?: ModelKind } = {}) =>
      models.inspect(
        source,
        job,
        form,
        kind === undefined ? kind : checkChoice<ModelKind>("kind", kind, ["generator", "tokenizer"]),
      ),

    async loadGenerator(job: Job, source: Source, { decoder, previews, ...form }: Form & Chosen = {}) {
      const pair = (await models.load("generator", source, job, form)) as Required<Loaded>;
      const { network, manifest, method } = pair.generator;
      const held = new Held(gpu, models, pair, source, { decoder, previews });
      return hold(held, async (): Promise<GeneratorInfo> => {
        await held.decoder(job);
        await held.previewer(job);
        const sizes = { size: sizeOf(pair), grid: network.grid, length: lengthOf(network) };
        const declared = { options: optionsOf(pair, held.chosen.decoder), presets: method.PRESETS ?? {} };
        return {
          ...infoOf(pair, source),
          ...sizes,
          ...declared,
          conditions: manifest.conditions,
          edits: editsOf(pair),
        };
      });
    },

    async loadTokenizer(job: Job, source: Source, { encoder, ...form }: Form & Chosen = {}) {
      const loaded = await models.load("tokenizer", source, job, form);
      const { network, method } = loaded.tokenizer;
      const held = new Held(gpu, models, loaded, source, { encoder });
      return hold(held, async (): Promise<TokenizerInfo> => {
        held.checkEncoder();
        const sizes = {
          codes: network.codes,
          channels: channelsOf(network),
          depth: network.depth,
          stride: network.stride,
          size: network.size,
        };
        const declared = { options: method.OPTIONS ?? {}, encodeOptions: method.ENCODING ?? {} };
        return { ...infoOf(loaded, source), ...sizes, ...declared, tools: toolsOf(network) };
      });
    },

    generate: (job: Job, handle: number, options: Options) =>
      using(handle, async (loaded, held) => {
        const pair = loaded as Required<Loaded>;
        const plan = await planOf(pair, options, optionsOf(pair, held.chosen.decoder));
        const { variant, decoder } = plan.options as Record<string, string | undefined>;
        const weights = await held.variant(job, variant);
        const result = await generate(
          gpu,
          weights,
          plan,
          job,
          await held.decoder(job, decoder),
          await held.previewer(job),
        );
        if (!tuned) tune(gpu).catch(() => {}); // If it fails, the first tiles stay.
        tuned = true;
        return result;
      }),

    encode: (job: Job, handle: number, picture: unknown, options: Options): Promise<Code> =>
      using(handle, async ({ tokenizer }, held) => {
        const own = checkOwn(options, tokenizer.method.ENCODING, "maxSide", "onProgress");
        return encoded(job, held, await readInput(tokenizer, picture, options.maxSide), own);
      }),

    decode: ({ signal }: Job, handle: number, given: unknown, options: Options): Promise<ImageData> =>
      using(handle, async ({ tokenizer }) => {
        const own = checkOwn(options, tokenizer.method.OPTIONS, "scale");
        const code = checkCode(tokenizer, given);
        const scale = checkChoice("scale", options.scale ?? 1, tokenizer.network.scales);
        return gpu.run(() => decode(gpu, tokenizer, toDepth(code, own), scale, signal, own), signal);
      }),

    roundTrip: (job: Job, handle: number, picture: unknown, options: Options): Promise<RoundTrip> =>
      using(handle, async ({ tokenizer }, held) => {
        const { ENCODING, OPTIONS } = tokenizer.method;
        const own = checkOwn(options, { ...ENCODING, ...OPTIONS }, "maxSide", "onProgress");
        const original = await readInput(tokenizer, picture, options.maxSide);
        const code = toDepth(await encoded(job, held, original, own), own);
        const reconstruction = await gpu.run(() => decode(gpu, tokenizer, code, 1, job.signal, own), job.signal);
        return { original, code, reconstruction, psnr: psnr(original, reconstruction) };
      }),

    denoise: ({ signal }: Job, handle: number, picture: unknown, options: Options) =>
      using(handle, ({ tokenizer }) => denoise(gpu, tokenizer, picture, options, signal)),

    features: ({ signal }: Job, handle: number, picture: unknown, options: Options) =>
      using(handle, async ({ tokenizer }) => {
        rejectUnknown(options, ["signal"]);
        return (await featuresOf(gpu, tokenizer, [picture], signal))[0] as Float32Array;
      }),

    findSimilar: ({ signal }: Job, handle: number, { picture, candidates }: Options, options: Options) =>
      using(handle, async ({ tokenizer }) => {
        rejectUnknown(options, ["signal"]);
        return findSimilar(gpu, tokenizer, picture, candidates, signal);
      }),

    vary: (_: Job, handle: number, code: unknown, options: Options) =>
      using(handle, async ({ tokenizer }) => vary(tokenizer, code, options)),

    moveCorrection: (_: Job, handle: number, { from, onto }: Options) =>
      using(handle, async ({ tokenizer }) => moveCorrection(tokenizer, from, onto)),

    async release(_: Job, handle: number): Promise<void> {
      const held = handles.get(handle);
      handles.delete(handle);
      await held?.release();
    },

    stats: (_: Job) => settled.then(() => gpu.stats()),
    async listStored(_: Job) {
      const named = (await listStored()).map(({ id: architecture, ...model }) => {
        const entry = METHODS[model.kind].find(
          ({ folder }) => remoteFolder(home.weightsUrl).locate(`${folder}/`) === model.url,
        );
        return { ...model, id: entry?.id ?? idOf({ kind: model.kind, architecture }) };
      });
      return [...named, ...(await listCheckpoints())];
    },

    async removeStored(_: Job, url: string): Promise<void> {
      await removeStored(url);
      await removeCheckpoint(url);
    },
  };

  return { calls, catalog: CATALOG, device: gpu.info, loss: gpu.loss, stop: () => gpu.destroy() };
}
