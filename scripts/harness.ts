/** Opens a page of this checkout in headless Chromium, for scripts that need the engine. */
import { createHash } from "node:crypto";
import { chromium, type Page } from "playwright";
import { createServer, type InlineConfig, mergeConfig } from "vite";
import { launchOptions } from "./browser.ts";
import { wasmKernels } from "./wasm.ts";

/**
 * Vite takes its bundled dependencies to be complete whatever the entries are. A page that needs more than an earlier
 * script did would have them bundled again while it loads, and fail. So each set of entries has its own cache.
 */
function cacheFor({ optimizeDeps, configFile }: InlineConfig): string {
  const digest = createHash("sha256").update(JSON.stringify({ optimizeDeps, configFile })).digest("hex");
  return `node_modules/.vite/scripts/${digest.slice(0, 16)}`;
}

export function serverConfig(config: InlineConfig): InlineConfig {
  const base: InlineConfig = {
    configFile: false,
    appType: "mpa", // A missing file is a 404, and not the studio.
    cacheDir: cacheFor(config),
    logLevel: "error",
    plugins: [wasmKernels()],
    worker: { format: "es" },
    server: { port: 0, hmr: false, watch: null },
  };
  return mergeConfig(base, config);
}

export async function withPage<T>(path: string, config: InlineConfig, use: (page: Page) => Promise<T>): Promise<T> {
  const server = await (await createServer(serverConfig(config))).listen();
  const browser = await chromium.launch(launchOptions());
  try {
    const page = await browser.newPage();
    await page.goto(new URL(path, server.resolvedUrls?.local[0]).href);
    return await use(page);
  } finally {
    await browser.close();
    await server.close();
  }
}

type Exports<Module> = { [Name in keyof Module]: (argument: never) => unknown };

/** Calls a module's functions inside the page. Arguments and results are plain data. */
export const callerOf =
  <Module extends Exports<Module>>(page: Page, path: string) =>
  <Name extends keyof Module & string>(name: Name, argument?: unknown): Promise<Awaited<ReturnType<Module[Name]>>> =>
    page.evaluate(`import("${path}").then((module) => module.${name}(${JSON.stringify(argument)}))`);
