import { expect, test } from "vitest";
import { serverFor } from "../../bench/serving.ts";
import { serverConfig } from "../../scripts/harness.ts";

test("pages with other imports never share their bundled dependencies, and a page keeps its own", () => {
  const configs = [
    serverFor("bench/page.ts"),
    serverFor("bench/cpu-page.ts"),
    { optimizeDeps: { entries: ["scripts/rates/page.ts"] } },
    { configFile: "vite.config.ts" },
  ];
  const caches = configs.map((config) => serverConfig(config).cacheDir);
  expect(new Set(caches).size).toBe(configs.length);
  expect(serverConfig(serverFor("bench/page.ts")).cacheDir).toBe(caches[0]);
});
