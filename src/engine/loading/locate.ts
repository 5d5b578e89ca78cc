/** From what a caller names to a folder, and to what that folder says that it holds, or said when it was stored. */
import type { SmaltiError } from "../../contract/errors.ts";
import { invalid, show } from "../../contract/options.ts";
import { CONFIG_FILE, INDEX_FILE } from "../weights/checkpoint.ts";
import { readManifest } from "../weights/download.ts";
import { type Folder, NotFoundError } from "../weights/hosts/folder.ts";
import { hubOf } from "../weights/hosts/host.ts";
import { ChunkLoadError } from "./chunks.ts";
import { replacedIn } from "./form.ts";
import { foldersOf, type Hosts, linkedFile, orStored, type Source } from "./sources.ts";
import { type Located, locateStored, type Wanted } from "./stored.ts";

export type { Hosts, Source };

export interface Search extends Wanted {
  /** A model that is stored whole is taken as it is, and its host is not asked for a newer one. */
  preferStored?: unknown;
  signal: AbortSignal;
}

async function contentsOf(given: Folder, { hubUrl }: Hosts, search: Search, linked?: string): Promise<Located> {
  const { kind, variant, signal } = search;
  const hub = hubOf(given.locate(""), hubUrl);
  const folder = hub ? await (await import("../weights/hosts/hub.ts")).pinned(given, hub, signal) : given;
  try {
    return { folder, manifest: await readManifest(folder, signal) };
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    if (variant !== undefined && !(typeof variant === "string" && /^[\w-]+$/.test(variant)))
      throw invalid(`variant cannot be ${show(variant)}. Pass a name such as "fp16".`);
    const { describe } = await import("./published.ts");
    const checkpoint = await describe({ folder, signal, variant, replaced: replacedIn(search) }, kind, linked);
    if (checkpoint) return { folder, checkpoint };
    throw new NotFoundError(
      error.code,
      `${error.message} Nor is there a diffusers ${INDEX_FILE} or ${CONFIG_FILE}, or a paper's file.`,
    );
  }
}

async function locate(hosts: Hosts, source: Source, search: Search): Promise<Located> {
  const [folder, otherwise] = foldersOf(hosts, source, search.kind) as [Folder, Folder?];
  if ("id" in source) return { folder, manifest: await readManifest(folder, search.signal) };
  return contentsOf(folder, hosts, search, linkedFile(source)).catch((error: unknown) => {
    if (!otherwise || (error as SmaltiError).code !== "DOWNLOAD_FAILED" || error instanceof ChunkLoadError) throw error;
    return contentsOf(otherwise, hosts, search);
  });
}

export const withLocated = <T>(
  hosts: Hosts,
  source: Source,
  search: Search,
  use: (located: Located) => Promise<T>,
): Promise<T> =>
  orStored(
    (signal) => locate(hosts, source, { ...search, signal }),
    () => locateStored(hosts, source, search),
    search.signal,
    use,
    search.preferStored,
  );
