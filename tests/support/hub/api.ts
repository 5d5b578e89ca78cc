/** The Hub's API for models, as `model_info` and `list_repo_tree` in huggingface_hub read it. */
import { hash, oidOf, pointerTo, sha256Of, xetHashOf } from "./contents.ts";
import { Exchange } from "./exchange.ts";
import { isLarge } from "./repositories.ts";

/** Far fewer than the Hub's, so that a pipeline's files take several pages. */
const PAGE_ENTRIES = 8;
const JSON_TYPE = { "content-type": "application/json; charset=utf-8" };

/** Git holds only a pointer to a large file, so `oid` is the pointer's. */
function fileEntry(path, file) {
  const { size } = file;
  if (!isLarge(path)) return { type: "file", oid: oidOf(file), size, path };
  const pointer = pointerTo(file);
  const lfs = { oid: sha256Of(file), size, pointerSize: pointer.size };
  return { type: "file", oid: oidOf(pointer), size, lfs, xetHash: xetHashOf(file), path };
}

function sibling(path, file) {
  const { oid, size, lfs } = fileEntry(path, file);
  return {
    rfilename: path,
    blobId: oid,
    size,
    lfs: lfs && { sha256: lfs.oid, size, pointerSize: lfs.pointerSize },
  };
}

const isSet = (url, name) => /^(true|1)$/i.test(url.searchParams.get(name));

function sendInfo(exchange, url, id, { sha, files }) {
  const paths = [...files.keys()].sort();
  const siblings = paths.map((path) => (isSet(url, "blobs") ? sibling(path, files.get(path)) : { rfilename: path }));
  const info = { id, modelId: id, sha, private: false, gated: false, disabled: false, siblings };
  exchange.answer(200, JSON_TYPE, JSON.stringify(info));
}

function sendTree(exchange, url, folder, { sha, files }) {
  const prefix = folder ? folder.replace(/\/?$/, "/") : "";
  const paths = [...files.keys()].sort();
  const folders = new Set(paths.flatMap((path) => [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index))));
  const listed = [...folders, ...paths].filter(
    (path) => path.startsWith(prefix) && (isSet(url, "recursive") || !path.includes("/", prefix.length)),
  );
  if (listed.length === 0) return exchange.refuse("EntryNotFound");
  const start = Number(Buffer.from(url.searchParams.get("cursor") ?? "", "base64url").toString());
  const end = start + PAGE_ENTRIES;
  const directory = (path) => ({ type: "directory", oid: hash("sha1", sha + path), size: 0, path });
  const page = listed
    .slice(start, end)
    .map((path) => (files.has(path) ? fileEntry(path, files.get(path)) : directory(path)));
  const next = new URL(url);
  next.searchParams.set("cursor", Buffer.from(String(end)).toString("base64url"));
  const link = end < listed.length && { link: `<${next}>; rel="next"` };
  exchange.answer(200, { ...JSON_TYPE, ...link }, JSON.stringify(page));
}

export function answerApi(context, { id, endpoint, revision = "main", path = "" }) {
  const repository = context.repositories.get(id);
  const commit = repository?.at(revision);
  const exchange = new Exchange(context, repository, { service: "api", path: endpoint, revision });
  if (exchange.preempt()) return;
  if (!commit) return exchange.refuse(repository ? "RevisionNotFound" : "RepoNotFound");
  if (endpoint === "tree") sendTree(exchange, context.url, path, commit);
  else sendInfo(exchange, context.url, id, commit);
}
