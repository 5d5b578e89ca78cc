/** From what a caller names to a folder, and to what that folder says that it holds. */
import { SmaltiError } from "../../contract/errors.ts";
import { invalid, show } from "../../contract/options.ts";
import type { ModelKind } from "../../contract/types.ts";
import { METHODS } from "../catalog.ts";
import { type Checkpoint, CONFIG_FILE, INDEX_FILE } from "../weights/checkpoint.ts";
import { storedCheckpoint } from "../weights/checkpoint-cache.ts";
import { readManifest } from "../weights/download.ts";
import { type Folder, localFolder, NotFoundError } from "../weights/folder.ts";
import { filesBehind, hubFolder, remoteFolder, TransientError } from "../weights/host.ts";
import { MANIFEST_FILE, type Manifest } from "../weights/manifest.ts";
import { pickled } from "../weights/safetensors.ts";
import { ChunkLoadError } from "./chunks.ts";

/** "owner/name" may be a path on the page's own site, or a repository, so it comes as both. */
export type Source = { id: string } | { url: string; repository?: string } | { files: Map<string, Blob> };

/** Where the catalogue's models are: under one folder, except for the files listed by their folder. */
export interface Hosts {
  weightsUrl: string;
  moved?: Record<string, Record<string, string>>;
  hubUrl?: string;
}

export type ResolvedSource = { folder: Folder; manifest: Manifest } | { folder: Folder; checkpoint: Checkpoint };

export interface Search {
  /** By default, whichever it is. */
  kind?: ModelKind;
  variant?: unknown;
  signal: AbortSignal;
}

const PICKLE = /\.(bin|ckpt|pth?|pkl)$/i;

export function bundledFolder({ weightsUrl, moved }: Hosts, id: string, kind?: ModelKind): Folder {
  const entries = kind ? METHODS[kind] : [...METHODS.generator, ...METHODS.tokenizer];
  const entry = entries.find((own) => own.id === id);
  if (entry) return remoteFolder(remoteFolder(weightsUrl).locate(entry.folder), moved?.[entry.folder]);
  const cure = `Pass a model folder's URL, a repository's owner/name, or one of: ${[...new Set(entries.map((own) => own.id))].join(", ")}.`;
  throw new SmaltiError("UNKNOWN_MODEL", `There is no ${kind ?? "model"} ${show(id)}. ${cure}`);
}

function chosenFolder(files: Map<string, Blob>): Folder {
  try {
    return localFolder(files, [MANIFEST_FILE, INDEX_FILE, CONFIG_FILE], "a Smalti or diffusers model folder");
  } catch (error) {
    const pickle = [...files.keys()].find((path) => PICKLE.test(path));
    throw error instanceof NotFoundError && pickle ? pickled(pickle) : error;
  }
}

/** A checkpoint whose host does not answer is taken as it was last seen. */
async function contentsOf(folder: Folder, { kind, variant, signal }: Search): Promise<ResolvedSource> {
  const stored = async (error: unknown): Promise<Checkpoint> =>
    (error instanceof TransientError && (await storedCheckpoint(folder.locate(""), kind))) || Promise.reject(error);
  try {
    return { folder, manifest: await readManifest(folder, signal) };
  } catch (error) {
    if (!(error instanceof NotFoundError)) return { folder, checkpoint: await stored(error) };
    if (variant !== undefined && !(typeof variant === "string" && /^[\w-]+$/.test(variant)))
      throw invalid(`variant cannot be ${show(variant)}. Pass a name such as "fp16".`);
    const { describe } = await import("./diffusers/loader.ts");
    const checkpoint = await describe({ folder, signal, variant }, kind).catch(stored);
    if (checkpoint) return { folder, checkpoint };
    throw new NotFoundError(error.code, `${error.message} Nor is there a diffusers ${INDEX_FILE} or ${CONFIG_FILE}.`);
  }
}

export async function locate(hosts: Hosts, source: Source, search: Search): Promise<ResolvedSource> {
  if ("files" in source) return contentsOf(chosenFolder(source.files), search);
  if ("id" in source) {
    const folder = bundledFolder(hosts, source.id, search.kind);
    return { folder, manifest: await readManifest(folder, search.signal) };
  }
  const { url, repository } = source;
  if (PICKLE.test(new URL(url).pathname)) throw pickled(url);
  return contentsOf(remoteFolder(filesBehind(url, hosts.hubUrl)), search).catch((error: unknown) => {
    if (!repository || (error as SmaltiError).code !== "DOWNLOAD_FAILED" || error instanceof ChunkLoadError)
      throw error;
    return contentsOf(hubFolder(repository, hosts.hubUrl), search);
  });
}
