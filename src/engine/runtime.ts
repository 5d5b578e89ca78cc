/** The engine as the worker offers it. Each call takes its job, then plain data. Callers hold models by number. */
import { SmaltiError } from "../errors.ts";
import type { Code, GeneratorInfo, Profile, RoundTrip, TokenizerInfo } from "../types.ts";
import { CATALOG, idOf } from "./catalog.ts";
import { checkCode, decode, encode } from "./coding.ts";
import { generate } from "./generation.ts";
import { Gpu } from "./gpu/gpu.ts";
import { centralSquare, readPicture, within } from "./images/pictures.ts";
import { psnr } from "./images/psnr.ts";
import type { Job } from "./job.ts";
import { type Home, type Loaded, Models, type Source } from "./models.ts";
import { checkChoice, checkNumber, rejectUnknown } from "./options.ts";
import { editsOf, optionsOf, planOf, sizeOf } from "./plan.ts";
import { listStored, removeStored } from "./weights/storage.ts";

type Options = Record<string, unknown>;

export interface RuntimeOptions extends Home {
  profile?: Profile | "auto";
}

interface Held {
  loaded: Loaded;
  source: Source;
  /** The same model on other sets of weights, as calls have asked for them. */
  variants: Loaded[];
  calls: Set<Promise<unknown>>;
}

export type Calls = Awaited<ReturnType<typeof startRuntime>>["calls"];

function infoOf({ tokenizer, generator }: Loaded) {
  const { manifest } = generator ?? tokenizer;
  return {
    id: idOf(manifest),
    license: manifest.license,
    scales: tokenizer.network.scales,
    cached: tokenizer.cached && (generator?.cached ?? true),
  };
}

function readInput({ network }: Loaded["tokenizer"], picture: unknown, options: Options): Promise<ImageData> {
  rejectUnknown(options, ["maxSide", "signal"]);
  const maxSide = checkNumber("maxSide", options.maxSide, { type: "integer", min: 1, max: 2 ** 26, default: 2 ** 26 });
  return readPicture(picture, network.kind === "line" ? centralSquare(() => network.size) : within(maxSide));
}

export async function startRuntime({ profile = "auto", ...home }: RuntimeOptions) {
  const gpu = await Gpu.open({ profile: checkChoice("profile", profile, ["auto", "hardware", "software"] as const) });
  const models = new Models(gpu, home);
  const held = new Map<number, Held>();
  let handles = 0;

  function hold(loaded: Loaded, source: Source): number {
    held.set(++handles, { loaded, source, variants: [], calls: new Set() });
    return handles;
  }

  /** Keeps the model alive for as long as the call lasts. */
  function using<T>(handle: number, use: (loaded: Loaded, entry: Held) => Promise<T>): Promise<T> {
    const entry = held.get(handle);
    if (!entry) throw new SmaltiError("DISPOSED", "This model was disposed of. Load it again.");
    const call = use(entry.loaded, entry).finally(() => entry.calls.delete(call));
    entry.calls.add(call);
    return call;
  }

  /** The held generator on the weights of that name, which stay loaded with it. */
  async function onVariant({ loaded, source, variants }: Held, job: Job, name = loaded.generator?.variant) {
    const found = [loaded, ...variants].find(({ generator }) => generator?.variant === name);
    const pair = found ?? (await models.load("generator", source, job, name));
    if (!found) variants.push(pair);
    return pair as Required<Loaded>;
  }

  const calls = {
    async loadGenerator(job: Job, source: Source, variant?: unknown): Promise<[handle: number, info: GeneratorInfo]> {
      const loaded = (await models.load("generator", source, job, variant)) as Required<Loaded>;
      const { network, manifest, method } = loaded.generator;
      const sizes = { size: sizeOf(loaded), grid: network.grid, length: network.length ?? network.grid ** 2 };
      const declared = { conditions: manifest.conditions, options: optionsOf(loaded), presets: method.PRESETS ?? {} };
      return [hold(loaded, source), { ...infoOf(loaded), ...sizes, ...declared, edits: editsOf(loaded) }];
    },

    async loadTokenizer(job: Job, source: Source): Promise<[handle: number, info: TokenizerInfo]> {
      const loaded = await models.load("tokenizer", source, job);
      const { network } = loaded.tokenizer;
      const sizes = network.kind === "grid" ? { stride: network.stride } : { stride: 0, size: network.size };
      return [hold(loaded, source), { ...infoOf(loaded), codes: network.codes, ...sizes }];
    },

    generate: (job: Job, handle: number, options: Options) =>
      using(handle, async (loaded, entry) => {
        const plan = await planOf(loaded as Required<Loaded>, options);
        return generate(gpu, await onVariant(entry, job, plan.options.variant as string | undefined), plan, job);
      }),

    encode: ({ signal }: Job, handle: number, picture: unknown, options: Options): Promise<Code> =>
      using(handle, async ({ tokenizer }) => {
        const pixels = await readInput(tokenizer, picture, options);
        return gpu.run(() => encode(gpu, tokenizer, pixels, signal));
      }),

    decode: ({ signal }: Job, handle: number, given: unknown, options: Options): Promise<ImageData> =>
      using(handle, async ({ tokenizer }) => {
        rejectUnknown(options, ["scale", "signal"]);
        const [code, scale] = [
          checkCode(tokenizer, given),
          checkChoice("scale", options.scale ?? 1, tokenizer.network.scales),
        ];
        return gpu.run(() => decode(gpu, tokenizer, code, scale, signal));
      }),

    roundTrip: ({ signal }: Job, handle: number, picture: unknown, options: Options): Promise<RoundTrip> =>
      using(handle, async ({ tokenizer }) => {
        const original = await readInput(tokenizer, picture, options);
        const code = await gpu.run(() => encode(gpu, tokenizer, original, signal));
        const reconstruction = await gpu.run(() => decode(gpu, tokenizer, code, 1, signal));
        return { original, code, reconstruction, psnr: psnr(original, reconstruction) };
      }),

    async release(_: Job, handle: number): Promise<void> {
      const entry = held.get(handle);
      if (!entry) return;
      held.delete(handle);
      await Promise.allSettled(entry.calls);
      for (const loaded of [...entry.variants, entry.loaded]) await models.release(loaded);
    },

    stats: async (_: Job) => gpu.stats(),
    listStored: async (_: Job) =>
      (await listStored()).map((model) => ({ ...model, id: idOf({ kind: model.kind, architecture: model.id }) })),
    removeStored: (_: Job, url: string) => removeStored(url),
  };

  return { calls, catalog: CATALOG, device: gpu.info, stop: () => gpu.destroy() };
}
