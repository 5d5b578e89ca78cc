/** A model folder, on a server or among files that the user picked. */
import { messageOf, SmaltiError } from "../../errors.ts";
import { invalidModel, MANIFEST_FILE } from "./manifest.ts";

export interface Folder {
  /** Remote files are worth caching. */
  remote: boolean;
  locate(file: string): string;
  open(file: string, signal: AbortSignal): Promise<ReadableStream<Uint8Array>>;
  /** Where another model that came with this one would be. */
  neighbour(id: string): Folder;
}

export const unreachable = (location: string, cause: unknown): SmaltiError =>
  new SmaltiError(
    "DOWNLOAD_FAILED",
    `Could not download ${location} (${messageOf(cause)}). Check the connection and, on another origin, the host's CORS headers.`,
  );

/** `moved` gives the addresses of files that a bundler has put elsewhere. */
export function remoteFolder(address: string, moved: Record<string, string> = {}): Folder {
  const base = new URL(address);
  base.pathname = base.pathname.replace(/\/(manifest\.json)?$/, "").concat("/");
  const locate = (file: string): string => new URL(file, base).href;
  return {
    remote: true,
    locate,
    async open(file, signal) {
      const url = Object.hasOwn(moved, file) ? (moved[file] as string) : locate(file);
      // Revalidated, because a stale copy from the HTTP cache would not match a new manifest.
      const response = await fetch(url, { signal, cache: "no-cache" }).catch((cause: unknown) => {
        throw unreachable(url, cause);
      });
      if (response.ok && response.body) return response.body;
      const cure = response.status >= 500 ? "Try again later." : "Check weightsUrl, or the model's URL.";
      throw new SmaltiError("DOWNLOAD_FAILED", `${url} answered with HTTP ${response.status}. ${cure}`);
    },
    neighbour: (id) => remoteFolder(locate(`../${id}`)),
  };
}

/** The model is the one whose manifest, or other `marker` file, lies least deep. Its neighbours are subfolders. */
export function localFolder(files: Map<string, Blob>, marker = MANIFEST_FILE, sort = "a Smalti model folder"): Folder {
  const depth = (path: string): number => path.split("/").length;
  const [first, second] = [...files.keys()]
    .filter((path) => path.split("/").at(-1) === marker)
    .sort((a, b) => depth(a) - depth(b));
  if (!first) throw invalidModel("The chosen folder", `has no ${marker}`, `Choose ${sort}.`);
  if (second && depth(second) === depth(first))
    throw invalidModel("The chosen folder", "holds several models", "Choose one of them.");
  const at = (prefix: string): Folder => ({
    remote: false,
    locate: (file) => prefix + file,
    async open(file) {
      const blob = files.get(prefix + file);
      if (blob) return blob.stream();
      throw invalidModel("The chosen folder", `has no ${prefix}${file}`, "Choose the whole model folder.");
    },
    neighbour: (id) => at(`${prefix}${id}/`),
  });
  return at(first.slice(0, -marker.length));
}
