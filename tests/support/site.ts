import { existsSync, readFileSync, statSync } from "node:fs";
import { createServer } from "node:http";
import { extname, join } from "node:path";
import { chromium } from "playwright";
import { afterAll, beforeAll } from "vitest";
import { launchOptions } from "../../scripts/browser.ts";

const TYPES = {
  ".html": "text/html",
  ".js": "text/javascript",
  ".css": "text/css",
  ".svg": "image/svg+xml",
  ".json": "application/json",
};

/** A plain static host on the loopback address. `files` overrides the folder, by path below `base`, and `headers` may be a function of that path. */
export async function serve(folder, { base = "/", headers = {}, files = {} } = {}) {
  const requested = [];
  const server = createServer((request, response) => {
    const { pathname } = new URL(request.url, "http://localhost");
    const name = pathname.slice(base.length).replace(/(^|\/)$/, "$1index.html");
    const path = join(folder, name);
    requested.push(name);
    const body =
      pathname.startsWith(base) && (files[name] ?? (existsSync(path) && statSync(path).isFile() && readFileSync(path)));
    const own = typeof headers === "function" ? headers(name) : headers;
    response
      .writeHead(body ? 200 : 404, { "content-type": TYPES[extname(name)] ?? "application/octet-stream", ...own })
      .end(body || "");
  });
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}${base}`, files, requested, close };
}

/** Returns a function that opens a page with storage of its own. */
export function useBrowser(options = launchOptions()) {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch(options);
  });
  afterAll(() => browser.close());
  return async (contextOptions) => {
    const page = await (await browser.newContext(contextOptions)).newPage();
    page.setDefaultTimeout(120_000);
    return page;
  };
}

export const pixelsOf = (canvas) => canvas.evaluate((own) => own.toDataURL());
