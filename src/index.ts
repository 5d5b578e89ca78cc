/** Smalti's public API: a thin client of the worker that does all the work. */
import type {
  Engine,
  EngineOptions,
  Generator,
  GeneratorLoadOptions,
  LoadOptions,
  ModelSource,
  Tokenizer,
  TokenizerLoadOptions,
} from "./client/api.ts";
import { absolute, checkCandidates, checkOptions, resolveOptions, resolveSource } from "./client/arguments.ts";
import { bundledFiles } from "./client/bundled.ts";
import { chunkUrls } from "./client/chunks.ts";
import type { ResultOf } from "./client/connection.ts";
import { Handle, Session } from "./client/session.ts";
import { checkAge, checkScope, workerUrl } from "./client/spawn.ts";
import { SmaltiError } from "./contract/errors.ts";
import type { TokenizerInfo } from "./contract/types.ts";

export type * from "./client/api.ts";
export { offeredValues } from "./contract/conditions.ts";
export { type ErrorCode, SmaltiError } from "./contract/errors.ts";
export { excludedBy } from "./contract/option-rules.ts";
export type * from "./contract/types.ts";

export async function createEngine(options: EngineOptions = {}): Promise<Engine> {
  const {
    weightsUrl,
    hubUrl,
    worker: given,
    ...settings
  } = checkOptions(options, ["weightsUrl", "hubUrl", "worker", "device", "profile", "memoryLimit"]);
  checkScope();
  checkAge();
  if (given && typeof given.postMessage !== "function")
    throw new SmaltiError("INVALID_OPTION", "worker must be a Worker that runs smalti/worker.");
  const home =
    weightsUrl === undefined
      ? { weightsUrl: new URL("weights/", workerUrl()).href, moved: bundledFiles() }
      : { weightsUrl: absolute(weightsUrl, "weightsUrl") };
  const hub = hubUrl === undefined ? {} : { hubUrl: absolute(hubUrl, "hubUrl") };
  const session = new Session({ ...home, ...hub, ...settings, chunks: chunkUrls() }, given);
  const { catalog } = await session.connected(async () => session);

  async function load<Name extends "loadGenerator" | "loadTokenizer">(
    name: Name,
    source: ModelSource | File,
    options: GeneratorLoadOptions & TokenizerLoadOptions,
    own: string[],
  ): Promise<Handle<Name>> {
    const known = ["onProgress", "signal", "variant", "quantize", "pixelRange", "config", "preferStored", ...own];
    const { signal, onProgress: download, ...rest } = checkOptions(options, known);
    const handle = new Handle(session, name, [await resolveSource(source), await resolveOptions(rest)] as never);
    await handle.load({ signal, on: { download } });
    return handle;
  }

  return {
    catalog,
    get device() {
      return session.device;
    },
    async inspect(source, options = {}) {
      const known = [
        "signal",
        "kind",
        "variant",
        "quantize",
        "pixelRange",
        "config",
        "tokenizer",
        "loras",
        "components",
      ];
      const { signal, ...rest } = checkOptions(options, known);
      return session.call("inspect", [await resolveSource(source), await resolveOptions(rest)], { signal });
    },
    async loadGenerator(source = catalog.generators[0]?.id ?? "", options = {}): Promise<Generator> {
      const handle = await load("loadGenerator", source, options, [
        "decoder",
        "previews",
        "precision",
        "tokenizer",
        "loras",
        "components",
      ]);
      return {
        ...handle.info,
        async generate(options = {}) {
          const { signal, onProgress: step, onPreview: preview, ...rest } = checkOptions(options);
          return handle.call("generate", [rest], { signal, on: { step, preview } });
        },
        dispose: () => handle.dispose(),
      };
    },
    async loadTokenizer(source = catalog.tokenizers[0]?.id ?? "", options = {}): Promise<Tokenizer> {
      const handle = await load("loadTokenizer", source, options, ["encoder"]);
      const method =
        <Name extends Exclude<keyof Tokenizer, keyof TokenizerInfo | "dispose">>(name: Name) =>
        async (input: unknown, options: LoadOptions = {}): Promise<ResultOf<Name>> => {
          const { signal, onProgress: download, ...rest } = checkOptions(options);
          return handle.call(name, [input, rest], { signal, on: { download } });
        };
      return {
        ...handle.info,
        encode: method("encode"),
        decode: method("decode"),
        roundTrip: method("roundTrip"),
        denoise: method("denoise"),
        features: method("features"),
        findSimilar: async (picture, candidates, options) =>
          method("findSimilar")({ picture, candidates: checkCandidates(candidates) }, options),
        vary: method("vary"),
        moveCorrection: (from, onto) => method("moveCorrection")({ from, onto }),
        dispose: () => handle.dispose(),
      };
    },
    stats: () => session.call("stats", []),
    storage: {
      list: () => session.call("listStored", []),
      remove: (url) => session.call("removeStored", [String(url)]),
    },
    dispose: () => session.dispose(),
  };
}
