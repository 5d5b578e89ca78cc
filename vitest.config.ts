import { playwright } from "@vitest/browser-playwright";
import { defineConfig } from "vitest/config";
import { launchOptions } from "./scripts/browser.ts";
import { faultyHost } from "./tests/support/faulty-host.ts";
import { peakGrowth } from "./tests/support/page-memory.ts";

// Software adapters take about a second to compile each pipeline, and one test at a time keeps two cores busy.
const patience = { testTimeout: 180_000, hookTimeout: 180_000, fileParallelism: false };

const inBrowser = (name: string, include: string, globalSetup?: string) => ({
  plugins: [faultyHost()],
  // A missing file gets the studio's page. Preparing that page's imports would reload the tests.
  server: { preTransformRequests: false },
  worker: { format: "es" as const },
  optimizeDeps: { include: ["comlink", "idb-keyval", "valibot", "fast-check", "@huggingface/tokenizers"] },
  test: {
    ...patience,
    name,
    include: [include],
    globalSetup,
    browser: {
      enabled: true,
      headless: true,
      commands: { peakGrowth },
      screenshotFailures: false,
      provider: playwright({ launchOptions: launchOptions() }),
      instances: [{ browser: "chromium" as const }],
    },
  },
});

/** The suites that need the network or Python. Each runs only in the mode of its name, after its set-up. */
const APART: Record<string, string> = {
  online: "tests/support/dinov2.ts",
  checkpoints: "tests/support/checkpoints.ts",
  "full-size": "tests/support/checkpoints.ts",
};

export default defineConfig(({ mode }) => ({
  test: {
    projects:
      mode in APART
        ? [inBrowser(mode, `tests/${mode}/*.test.ts`, APART[mode])]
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
