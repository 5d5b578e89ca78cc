/** One request and its answer: the headers that each service sends, the log, and what faults do to both. */
import { Readable } from "node:stream";
import { chunksOf, flipped, truncated } from "./contents.ts";
import { isLarge } from "./repositories.ts";

/** Chromium discards what a page has not read yet when a connection breaks. */
const DROP_DELAY_MS = 1000;

/** RateLimit comes with every answer of the Hub, but is not among these, so a page cannot read it. */
const HUB_EXPOSED =
  "X-Repo-Commit,X-Request-Id,X-Error-Code,X-Error-Message,X-Total-Count,ETag,Link,Accept-Ranges,Content-Range," +
  "X-Linked-Size,X-Linked-ETag,X-Xet-Hash";

/** The quotas are an anonymous user's, from https://huggingface.co/docs/hub/rate-limits. */
const hubHeaders = (bucket, quota) => (request, status) => ({
  "access-control-allow-origin": request.headers.origin ?? `http://${request.headers.host}`,
  "access-control-expose-headers": HUB_EXPOSED,
  "referrer-policy": "strict-origin-when-cross-origin",
  vary: "Origin",
  ratelimit: `"${bucket}";r=${status === 429 ? 0 : quota - 1};t=240`,
  "ratelimit-policy": `"fixed window";"${bucket}";q=${quota};w=300`,
});

const HEADERS = {
  api: hubHeaders("api", 500),
  resolve: hubHeaders("resolvers", 3000),
  cdn: () => ({
    "access-control-allow-origin": "*",
    "access-control-expose-headers": "Accept-Ranges, Content-Range, Content-Type, Content-Disposition, ETag, X-Cache",
  }),
  site: () => ({ "access-control-allow-origin": "*", "access-control-expose-headers": "ETag" }),
};

/** From the first byte asked for up to, and without, the last. */
function spanOf(range, size) {
  const [, first, last] = range?.match(/^bytes=(\d*)-(\d*)$/) ?? [];
  if (first) return [Number(first), last ? Math.min(size, Number(last) + 1) : size];
  return last ? [Math.max(0, size - Number(last)), size] : undefined;
}

export class Exchange {
  #request;
  #response;
  #entry;
  #file;

  /** `file` is what this service itself would send, if anything. */
  constructor({ request, response, url }, repository, { service, path = "", revision, file }) {
    this.#request = request;
    this.#response = response;
    this.#file = file;
    this.#entry = {
      service,
      path,
      revision,
      method: request.method,
      query: url.search,
      referer: request.headers.referer,
      sent: 0,
    };
    if (file && isLarge(path) && request.method === "GET")
      this.#entry.span = spanOf(request.headers.range, file.size) ?? [0, file.size];
    this.effects = repository?.faults.strike(this.#entry) ?? {};
    repository?.log.push(this.#entry);
    const { push, next } = this.effects;
    if (push) repository.push(push);
    if (next) response.on("close", () => repository.faults.add(next));
  }

  /** Lets a fault, or a preflight, take the place of the usual answer. True if one did. */
  preempt() {
    const { connection, status, headers, body } = this.effects;
    if (connection === "severed") this.#response.destroy();
    else if (connection === "silent") return true;
    else if (status) this.answer(status, headers, body);
    else if (this.#request.method === "OPTIONS") this.answer(204, { "access-control-allow-headers": "*" });
    else return false;
    return true;
  }

  answer(status, headers, body) {
    this.#begin(status, headers).end(body);
  }

  /** As huggingface_hub's `hf_raise_for_status` reads them. */
  refuse(code, headers) {
    this.answer(code === "RepoNotFound" ? 401 : 404, { ...headers, "x-error-code": code });
  }

  send(headers) {
    const { transfer, breakAt, flipAt, rangeless } = this.effects;
    let file = this.#file;
    if (flipAt !== undefined) file = flipped(file, flipAt);
    if (transfer === "ends") file = truncated(file, breakAt);
    if (this.#request.headers["if-none-match"] === headers.etag) return this.answer(304, headers);
    const span = rangeless ? undefined : spanOf(this.#request.headers.range, file.size);
    const [from, to] = span ?? [0, file.size];
    if (span && from >= to) return this.answer(416, { "content-range": `bytes */${file.size}` });
    const response = this.#begin(span ? 206 : 200, {
      ...headers,
      ...(!rangeless && { "accept-ranges": "bytes" }),
      ...(span && { "content-range": `bytes ${from}-${to - 1}/${file.size}` }),
      "content-length": to - from,
    });
    if (this.#request.method === "HEAD") return response.end();
    response.flushHeaders();
    const breaks = transfer === "drops" || transfer === "stalls";
    const body = Readable.from(chunksOf(file, from, breaks ? breakAt : to), { objectMode: false });
    body.on("data", (chunk) => {
      this.#entry.sent += chunk.length;
    });
    if (transfer === "drops") body.on("end", () => setTimeout(() => response.destroy(), DROP_DELAY_MS));
    response.on("close", () => body.destroy());
    body.pipe(response, { end: !breaks });
  }

  #begin(status, headers) {
    const all = { ...HEADERS[this.#entry.service](this.#request, status), ...headers };
    if (this.effects.expose) all["access-control-expose-headers"] = "*";
    if (this.effects.closed) delete all["access-control-allow-origin"];
    this.#entry.status = status;
    return this.#response.writeHead(status, all);
  }
}
