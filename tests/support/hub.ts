/**
 * A stand-in for Hugging Face on the loopback address. As there, weights redirect to a signed address on another
 * origin, other files redirect within the hub, and both serve ranges. A repository's owner names its fault.
 */
import { createReadStream, existsSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";

const CORS = { "access-control-allow-origin": "*", "access-control-expose-headers": "ETag, X-Error-Code, RateLimit" };
const CUT = 5_000_000;

async function listen(handle) {
  const server = createServer(handle);
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}/`, close };
}

export async function serveHub(root) {
  /** By owner: where each download of weights, as against a look at their header, began. */
  const starts = new Map();
  const down = new Set();
  const signatures = new Set();

  function send(request, response, path, owner) {
    const [fault] = owner.split("-");
    const { size } = statSync(path);
    const [, first = 0, last] = request.headers.range?.match(/^bytes=(\d+)-(\d*)$/) ?? [];
    const download = path.endsWith(".safetensors") && last - first > 2 ** 20;
    const tries = download ? starts.set(owner, [...(starts.get(owner) ?? []), +first]).get(owner).length : 0;
    const ranged = request.headers.range && fault !== "rangeless";
    const [start, end] = ranged ? [+first, Math.min(size - 1, last ? +last : size)] : [0, size - 1];
    if (fault === "busy" && tries === 1) return response.writeHead(503, CORS).end();
    if (fault === "outage" && tries > 1 && tries < 5) return response.writeHead(500, CORS).end();
    if (fault === "short" && tries === 1)
      return createReadStream(path, { end: CUT - 1 }).pipe(response.writeHead(200, CORS));
    const etag = fault === "replaced" && tries > 1 ? '"second"' : '"first"';
    const range = ranged ? { "content-range": `bytes ${start}-${end}/${size}` } : {};
    response.writeHead(ranged ? 206 : 200, { ...CORS, ...range, etag, "content-length": end + 1 - start });
    const breaks = tries === 1 && ["drops", "rangeless", "outage", "replaced", "stalls"].includes(fault);
    const body = createReadStream(path, { start, end: breaks ? CUT - 1 : end });
    response.on("close", () => body.destroy());
    body.pipe(response, { end: !breaks });
    if (breaks && fault !== "stalls") body.on("end", () => setTimeout(() => response.destroy(), 1000));
  }

  const files = await listen((request, response) => {
    const { pathname, search } = new URL(request.url, "http://localhost");
    const [, owner, ...path] = pathname.split("/");
    if (!signatures.delete(search)) return response.writeHead(403, CORS).end(); // Each expires once it is used.
    send(request, response, join(root, ...path), owner);
  });

  const hub = await listen((request, response) => {
    const { pathname, search } = new URL(request.url, "http://localhost");
    const [, owner, name = "", verb, , ...rest] = pathname.split("/");
    const answer = (status, headers) => response.writeHead(status, { ...CORS, ...headers }).end();
    if (name === "starts") return response.writeHead(200, CORS).end(JSON.stringify(starts.get(owner) ?? []));
    if (name === "down") return down.add(owner) && answer(200);
    if (down.has(owner)) return response.destroy();
    const [fault] = owner.split("-");
    const path = join(root, name, ...rest);
    if (verb !== "resolve" || !existsSync(join(root, name))) return answer(401, { "x-error-code": "RepoNotFound" });
    if (fault === "gated") return answer(401, { "x-error-code": "GatedRepo" });
    if (fault === "limited") return answer(429, { ratelimit: '"resolvers";r=0;t=240' });
    if (fault === "closed") return response.writeHead(200).end("{}");
    if (!existsSync(path)) return answer(404, { "x-error-code": "EntryNotFound" });
    if (search) return send(request, response, path, owner);
    if (!path.endsWith(".safetensors")) return answer(307, { location: `${pathname}?cached` });
    const signature = `?${crypto.randomUUID()}`;
    signatures.add(signature);
    answer(302, { location: `${files.url}${[owner, name, ...rest].join("/")}${signature}` });
  });
  return { url: hub.url, close: () => Promise.all([hub.close(), files.close()]) };
}
