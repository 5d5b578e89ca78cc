/**
 * Loads the parts of the built worker that come on demand. scripts/chunks.ts turns each `import()` of the source into
 * a call of `chunkLoader`'s result. In development the browser imports modules itself, and nothing here runs.
 */
import { messageOf, SmaltiError } from "../../contract/errors.ts";
import {
  cachedKeys,
  deleteCached,
  readCache,
  readVerified,
  writeCache,
  writeTextWithDigest,
} from "../weights/cache/store.ts";
import { sha256 } from "../weights/digest.ts";

type Exports = Record<string, unknown>;
type Load = (name: string) => Promise<Exports>;

/** A chunk's default export, and all of its code. It imports nothing, since bundlers rename the files that it would. */
type Factory = (core: Record<number, unknown>, load: Load) => Promise<Exports>;

/** Where the page's bundler put each chunk. A name holds a hash of the worker's source, so it never means another release's. */
export type ChunkUrls = Record<string, string>;

export class ChunkLoadError extends SmaltiError {}

/** A chunk is a few kilobytes, but shares the connection with its model's weights. */
const TIMEOUT_SECONDS = 30;

let pageUrls: ChunkUrls = {};
const failures = new Map<string, number>();
/** Those that have loaded, by their keys in the cache. */
const factories = new Map<string, Factory>();
let keeping = false;

export function findChunksAt(urls: ChunkUrls = {}): void {
  pageUrls = urls;
}

const keyOf = (url: string): string => `chunk:${url}`;

/** Where the page says, and then beside the worker's script. */
function urlsOf(name: string): string[] {
  const path = `chunks/${name}`;
  const beside = URL.canParse(path, location.href) ? new URL(path, location.href).href : undefined;
  return [...new Set([pageUrls[name], beside])].filter((url) => url !== undefined);
}

/** Browsers remember that a module failed, and their HTTP cache may hold the bad answer too. A fragment makes it another module. */
async function importAfresh(url: string, failed: number): Promise<Exports> {
  if (failed)
    await fetch(url, { cache: "reload" })
      .then((response) => response.blob())
      .catch(() => {});
  return import(/* @vite-ignore */ failed ? `${url}#${failed}` : url);
}

async function importFactory(url: string): Promise<Factory> {
  const failed = failures.get(url) ?? 0;
  const timeout = Promise.withResolvers<never>();
  const timer = setTimeout(() => timeout.reject(new Error("it stalled")), 1000 * TIMEOUT_SECONDS);
  try {
    const { default: factory } = await Promise.race([importAfresh(url, failed), timeout.promise]);
    if (typeof factory !== "function") throw new Error("it is another script");
    return factory as Factory;
  } catch (error) {
    failures.set(url, failed + 1);
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

async function storedFactory(key: string): Promise<Factory | undefined> {
  const entry = await readVerified(key);
  if (!entry) return undefined;
  const url = URL.createObjectURL(new Blob([entry.bytes], { type: "text/javascript" }));
  return importFactory(url)
    .catch(() => undefined)
    .finally(() => URL.revokeObjectURL(url));
}

async function remember(key: string, factory: Factory): Promise<void> {
  factories.set(key, factory);
  if (keeping) await writeTextWithDigest(key, `export default ${factory}`);
}

/** The host comes before the cache, whose copy a Content Security Policy may forbid. The studio has a service worker instead. */
async function factoryOf(name: string): Promise<Factory> {
  const key = pageUrls[name] && keyOf(pageUrls[name]);
  const urls = urlsOf(name);
  const errors: unknown[] = [];
  for (const url of urls) {
    const factory = await importFactory(url).catch((error: unknown) => void errors.push(error));
    if (!factory) continue;
    if (key) await remember(key, factory);
    return factory;
  }
  const stored = key && (await storedFactory(key));
  if (stored) {
    await remember(key, stored);
    return stored;
  }
  const problem = `Could not load Smalti's code at ${urls[0] ?? name} (${messageOf(errors[0] ?? "it has no address")})`;
  const cure =
    "Check the connection, and try again. If it never loads, check that the file is served, that the page's " +
    "Content Security Policy allows it, and that the worker is of the same release as the page's Smalti.";
  throw new ChunkLoadError("DOWNLOAD_FAILED", `${problem}. ${cure}`);
}

/**
 * Chunks take `core` from the worker's own script, by number. The `spare` chunk fills its holes, with what that script
 * does not use itself. Each chunk runs once, and one that failed is tried again.
 */
export function chunkLoader(core: unknown[], spare: string): Load {
  const loaded = new Map<string, Promise<Exports>>();
  return function load(name): Promise<Exports> {
    let exports = loaded.get(name);
    if (!exports) {
      const parts = Promise.all([factoryOf(name), name === spare ? {} : load(spare)]);
      exports = parts.then(([factory, rest]) => factory({ ...core, ...rest }, load));
      exports.catch(() => loaded.delete(name));
      loaded.set(name, exports);
    }
    return exports;
  };
}

/** Stores the chunks that have loaded, and those that will, so that a stored model opens where they cannot be fetched. */
export async function keepChunks(): Promise<void> {
  // Once they are being kept, only another page can have taken any away.
  const kept = keeping ? await cachedKeys() : [];
  keeping = true;
  for (const [key, factory] of factories) if (!kept.includes(key)) await remember(key, factory);
}

/** They serve stored models alone. */
export async function dropChunks(): Promise<void> {
  keeping = false;
  for (const key of await cachedKeys()) if (key.startsWith(keyOf(""))) await deleteCached(key);
}

/**
 * Once per release, has `loadStored` load the code of the models in the cache, so that they still open offline after
 * an update. Then drops the chunks that earlier releases stored from the same folder.
 */
export async function renewChunks(loadStored: () => Promise<unknown>): Promise<void> {
  const keys = Object.values(pageUrls).map(keyOf);
  const folder = keys[0]?.replace(/[^/]*$/, "");
  if (!folder) return;
  const renewed = folder + (await sha256(keys.join()));
  if (await readCache(renewed)) return;
  await loadStored();
  if (factories.size) await keepChunks();
  for (const key of await cachedKeys())
    if (key.replace(/[^/]*$/, "") === folder && !keys.includes(key)) await deleteCached(key);
  await writeCache(renewed, new Uint8Array());
}
