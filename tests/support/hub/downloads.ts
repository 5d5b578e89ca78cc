/** The ways to a file's bytes. The Hub redirects to its own cache for a small file, and to its CDN for a large one. */
import { randomUUID } from "node:crypto";
import { hash, oidOf, sha256Of, xetHashOf } from "./contents.ts";
import { Exchange } from "./exchange.ts";
import { isLarge } from "./repositories.ts";

const LINK_SECONDS = 3600;
const DENIED = "<Error><Code>AccessDenied</Code></Error>";

/** Undefined if the request has been answered already. */
function findFile(context, { id, revision, path = "" }) {
  const repository = context.repositories.get(id);
  const commit = repository?.at(revision);
  const file = commit?.files.get(path);
  const own = isLarge(path) ? undefined : file;
  const exchange = new Exchange(context, repository, { service: "resolve", path, revision, file: own });
  if (exchange.preempt()) return;
  if (!commit) return exchange.refuse(repository ? "RevisionNotFound" : "RepoNotFound");
  const headers = { "x-repo-commit": commit.sha };
  if (!file) return exchange.refuse("EntryNotFound", headers);
  return { exchange, repository, commit, file, headers };
}

export function answerResolve(context, place) {
  const found = findFile(context, place);
  if (!found) return;
  const { exchange, repository, commit, file, headers } = found;
  const { id, path } = place;
  if (!isLarge(path)) {
    const etag = `"${oidOf(file)}"`;
    const query = new URLSearchParams({ [context.url.pathname]: "", etag });
    const location = `/api/resolve-cache/models/${id}/${commit.sha}/${encodeURIComponent(path)}?${query}`;
    return exchange.answer(307, { ...headers, location, "x-linked-etag": etag });
  }
  const signature = randomUUID();
  const expires = Math.floor(Date.now() / 1000) + LINK_SECONDS;
  context.links.set(signature, { repository, path, file, expires });
  const address = `${context.hosts.cdn.url}xet-bridge-us/${hash("md5", id)}/${xetHashOf(file)}`;
  exchange.answer(302, {
    ...headers,
    location: `${address}?Expires=${expires}&Signature=${signature}`,
    "cache-control": "no-store",
    "x-linked-etag": `"${sha256Of(file)}"`,
    "x-linked-size": file.size,
    "x-xet-hash": xetHashOf(file),
  });
}

export function answerResolveCache(context, place) {
  const found = findFile(context, place);
  if (!found) return;
  const { exchange, file, headers } = found;
  if (isLarge(place.path)) exchange.refuse("EntryNotFound", headers);
  else exchange.send({ ...headers, etag: `"${oidOf(file)}"`, "content-type": "text/plain; charset=utf-8" });
}

export function answerCdn(context) {
  const link = context.links.get(context.url.searchParams.get("Signature")) ?? { expires: 0 };
  const { repository, path, file } = link;
  const exchange = new Exchange(context, repository, { service: "cdn", path, file });
  if (exchange.effects.status === 403) link.expires = 0;
  if (exchange.preempt()) return;
  if (link.expires < Date.now() / 1000) exchange.answer(403, {}, DENIED);
  else exchange.send({ etag: `"${xetHashOf(file)}"`, "cache-control": "public, max-age=31536000" });
}

/** A bucket or a web server: the newest files of main, with no API and no redirects. */
export function answerSite(context, { id, path }) {
  const repository = context.repositories.get(id);
  const file = repository?.at("main").files.get(path);
  const exchange = new Exchange(context, repository, { service: "site", path, file });
  if (exchange.preempt()) return;
  const signature = repository?.signature;
  if (signature && context.url.searchParams.get("sig") !== signature) exchange.answer(403, {}, DENIED);
  else if (file) exchange.send({ etag: `"${hash("md5", sha256Of(file))}"` });
  else exchange.answer(404);
}
