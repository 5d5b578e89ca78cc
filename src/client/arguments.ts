/** The arguments that only the caller's thread can check or resolve. The worker checks the rest. */
import { SmaltiError } from "../contract/errors.ts";
import type { Source } from "../workers/service.ts";
import type { GeneratorLoadOptions, Lora, ModelSource, TokenizerLoadOptions } from "./api.ts";

const REPOSITORY = /^\w[\w.-]*\/\w[\w.-]*$/;
const MAX_CANDIDATES = 10_000;

const invalid = (message: string): SmaltiError => new SmaltiError("INVALID_OPTION", message);

/** Checks callbacks and the signal. If `known` is given, no other name may appear. */
export function checkOptions<T extends object>(options: T, known?: string[]): T {
  if (typeof options !== "object" || options === null || Array.isArray(options))
    throw invalid("Options must be an object. Pass one, or nothing.");
  for (const [name, value] of Object.entries(options)) {
    if (known && !known.includes(name)) throw invalid(`There is no option "${name}". Use one of: ${known.join(", ")}.`);
    if (value === undefined) continue;
    if (/^on[A-Z]/.test(name) && typeof value !== "function") throw invalid(`${name} must be a function.`);
    if (name === "signal" && typeof value?.throwIfAborted !== "function")
      throw invalid("signal must be an AbortSignal. Pass your AbortController's signal.");
  }
  return options;
}

/** Here, since sending them would copy every picture first. */
export function checkCandidates(candidates: unknown): unknown[] {
  if (Array.isArray(candidates) && candidates.length <= MAX_CANDIDATES) return candidates;
  throw invalid(`candidates must be an array of at most ${MAX_CANDIDATES} pictures.`);
}

/** Relative to the page, which the worker cannot see. Files must be able to lie beside it, as none can beside "a:b". */
export function absolute(url: string | URL, name: string): string {
  const base = globalThis.document?.baseURI ?? location.href;
  const whole = (typeof url === "string" || url instanceof URL) && URL.canParse(url, base) && new URL(url, base).href;
  if (whole && URL.canParse(".", whole)) return whole;
  throw invalid(`${name} is not a URL. Pass one such as "/models/".`);
}

/** A model folder's own files, and those of the tokenizer or components inside it. */
async function* filesIn(folder: FileSystemDirectoryHandle, prefix = ""): AsyncGenerator<[string, Blob]> {
  for await (const entry of folder.values()) {
    if (entry.kind === "file") yield [prefix + entry.name, await entry.getFile()];
    else if (!prefix) yield* filesIn(entry, `${entry.name}/`);
  }
}

export async function resolveSource(source: ModelSource | File): Promise<Source> {
  if (source instanceof File) return { files: new Map([[source.name, source]]) };
  if (typeof source === "string" && !source.includes("/")) return { id: source };
  if (typeof source === "string" || source instanceof URL) {
    const repository = typeof source === "string" && REPOSITORY.test(source) ? source : undefined;
    return { url: absolute(source, "The model's address"), repository };
  }
  const files = new Map<string, Blob>();
  if (Symbol.iterator in Object(source)) {
    for (const file of source as Iterable<unknown>)
      if (file instanceof File) files.set(file.webkitRelativePath || file.name, file);
  } else if ((source as FileSystemHandle | null)?.kind === "directory") {
    for await (const [path, file] of filesIn(source as FileSystemDirectoryHandle)) files.set(path, file);
  } else
    throw invalid(
      "A model is named by an id, a URL, a file, a directory handle or a list of files. Pass one of those.",
    );
  return { files };
}

async function resolveLoras(loras?: readonly Lora[]) {
  if (loras === undefined) return undefined;
  if (!Array.isArray(loras) || !loras.every((lora) => lora?.source))
    throw invalid("loras must be a list. Pass one such as [{ source, weight: 0.8 }].");
  return Promise.all(loras.map(async (lora: Lora) => ({ ...lora, source: await resolveSource(lora.source) })));
}

async function resolveComponents(components?: GeneratorLoadOptions["components"]) {
  if (components === undefined) return undefined;
  if (Object.prototype.toString.call(components) !== "[object Object]")
    throw invalid("components must be an object. Pass one such as { vae: source }.");
  const resolved: Record<string, Source> = {};
  for (const [name, source] of Object.entries(components))
    if (source !== undefined) resolved[name] = await resolveSource(source);
  return resolved;
}

/** The options of a load, with each model that they name as the worker takes it. */
export async function resolveOptions(options: GeneratorLoadOptions & TokenizerLoadOptions) {
  const resolved = (other?: ModelSource | File) => (other === undefined ? undefined : resolveSource(other));
  return {
    ...options,
    encoder: await resolved(options.encoder),
    previews: await resolved(options.previews),
    tokenizer: await resolved(options.tokenizer),
    loras: await resolveLoras(options.loras),
    components: await resolveComponents(options.components),
  };
}
