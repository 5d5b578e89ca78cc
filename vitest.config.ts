import { playwright } from "@vitest/browser-playwright";
import { defineConfig } from "vitest/config";
import { launchOptions } from "./scripts/browser.ts";
import { faultyHost } from "./tests/support/faulty-host.ts";

// Software adapters take about a second to compile each pipeline, and one test at a time keeps two cores busy.
const patience = { testTimeout: 180_000, hookTimeout: 180_000, fileParallelism: false };

const inBrowser = (name: string, include: string, globalSetup?: string) => ({
  plugins: [faultyHost()],
  // A missing file gets the studio's page. Preparing that page's imports would reload the tests.
  server: { preTransformRequests: false },
  worker: { format: "es" as const },
  optimizeDeps: { include: ["comlink", "idb-keyval", "valibot", "fast-check"] },
  test: {
    ...patience,
    name,
    include: [include],
    globalSetup,
    browser: {
      enabled: true,
      headless: true,
      screenshotFailures: false,
      provider: playwright({ launchOptions: launchOptions() }),
      instances: [{ browser: "chromium" as const }],
    },
  },
});

/** The tests that need the network, which run only in this mode. */
const ONLINE = "online";

export default defineConfig(({ mode }) => ({
  test: {
    projects:
      mode === ONLINE
        ? [inBrowser(ONLINE, "tests/online/*.test.ts", "tests/support/dinov2.ts")]
        : [
            inBrowser("browser", "tests/{kernels,engine,api}/*.test.ts"),
            { test: { ...patience, name: "node", include: ["tests/node/*.test.ts"] } },
            {
              test: {
                ...patience,
                name: "e2e",
                include: ["tests/e2e/*.test.ts"],
                globalSetup: "tests/support/build.ts",
                sequence: { groupOrder: 1 },
              },
            },
          ],
  },
}));
