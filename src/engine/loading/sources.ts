/** What a caller may name, the folders that it may mean, and when a stored copy stands in for their hosts. */
import { type ErrorCode, SmaltiError } from "../../contract/errors.ts";
import { show } from "../../contract/options.ts";
import type { ModelKind } from "../../contract/types.ts";
import { METHODS } from "../catalog.ts";
import { CONFIG_FILE, INDEX_FILE } from "../weights/checkpoint.ts";
import { type Folder, localFolder } from "../weights/hosts/folder.ts";
import { filesBehind, hubFolder, remoteFolder } from "../weights/hosts/host.ts";
import { TIMEOUTS } from "../weights/hosts/retries.ts";
import { MANIFEST_FILE } from "../weights/manifest.ts";

/** "owner/name" may be a path on the page's own site, or a repository, so it comes as both. */
export type Source = { id: string } | { url: string; repository?: string } | { files: Map<string, Blob> };

/** Where the catalogue's models are: under one folder, except for the files listed by their folder. */
export interface Hosts {
  weightsUrl: string;
  moved?: Record<string, Record<string, string>>;
  hubUrl?: string;
}

export const WEIGHTS_FILE = /[^/]+\.(safetensors|bin|pth?|ckpt|gguf)$/;

/** The name of the file of weights that an address leads to, if it does. */
export const linkedFile = (source: Source): string | undefined =>
  "url" in source ? new URL(source.url).pathname.match(WEIGHTS_FILE)?.[0].replaceAll(":", "%3A") : undefined;

/** What a host can cause by its answers. */
const HOST_FAULTS: ErrorCode[] = ["DOWNLOAD_FAILED", "CORRUPT_WEIGHTS", "INVALID_MODEL"];

export function bundledFolder({ weightsUrl, moved }: Hosts, id: string, kind?: ModelKind): Folder {
  const entries = kind ? METHODS[kind] : [...METHODS.generator, ...METHODS.tokenizer];
  const entry = entries.find((own) => own.id === id);
  if (entry) return remoteFolder(weightsUrl).at(entry.folder, moved?.[entry.folder]);
  const cure = `Pass a model folder's URL, a repository's owner/name, or one of: ${[...new Set(entries.map((own) => own.id))].join(", ")}.`;
  throw new SmaltiError("UNKNOWN_MODEL", `There is no ${kind ?? "model"} ${show(id)}. ${cure}`);
}

/** In the order in which they are tried. */
export function foldersOf(hosts: Hosts, source: Source, kind?: ModelKind): Folder[] {
  if ("id" in source) return [bundledFolder(hosts, source.id, kind)];
  if ("files" in source) return [localFolder(source.files, [MANIFEST_FILE, INDEX_FILE, CONFIG_FILE])];
  const named = remoteFolder(filesBehind(source.url, hosts.hubUrl));
  return source.repository ? [named, hubFolder(source.repository, hosts.hubUrl)] : [named];
}

/** Gives `use` what the host has now. If that fails or is slow to be found, what is stored whole takes its place. */
export async function orStored<Found, T>(
  atHost: (signal: AbortSignal) => Promise<Found>,
  inCache: () => Promise<Found | undefined>,
  signal: AbortSignal,
  use: (found: Found) => Promise<T>,
  preferStored?: unknown,
): Promise<T> {
  const known = await inCache();
  if (!known || preferStored) return use(known ?? (await atHost(signal)));
  const impatient = AbortSignal.any([signal, AbortSignal.timeout(1000 * TIMEOUTS.silence)]);
  try {
    return await use(await atHost(impatient));
  } catch (error) {
    signal.throwIfAborted();
    const slow = error === impatient.reason;
    if (!slow && !HOST_FAULTS.includes((error as SmaltiError).code)) throw error;
    const stored = await inCache();
    if (stored) return use(stored).catch((own: unknown) => Promise.reject(slow ? own : error));
    return slow ? use(await atHost(signal)) : Promise.reject(error);
  }
}
