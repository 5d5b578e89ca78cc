import { playwright } from "@vitest/browser-playwright";
import { defineConfig } from "vitest/config";
import { launchOptions } from "./scripts/browser.ts";
import { faultyHost } from "./tests/support/faulty-host.ts";
import { firefox } from "./tests/support/firefox.ts";
import { gpuProcessBytes, peakGrowth } from "./tests/support/page-memory.ts";
import { setQuota } from "./tests/support/quota.ts";

// Software adapters take about a second to compile each pipeline. Within a project, files take turns. Being in one
// group lets the projects run side by side, which keeps two cores busy.
const patience = { testTimeout: 180_000, hookTimeout: 180_000, fileParallelism: false, sequence: { groupOrder: 1 } };

interface Suite {
  include?: string[];
  exclude?: string[];
  /** Files in tests/support. */
  setUp?: string[];
  browser?: "chromium" | "firefox";
}

/** A test lies in its subject's folder, and its name's ending says which suite it is in. */
const filesOf = (suite: string): string[] => [`tests/**/*.${suite}.test.ts`];

const supportFiles = (names: string[]): string[] => names.map((name) => `tests/support/${name}.ts`);

const LIT = ["lit", "lit/directive.js", "lit/directives/live.js"];

const inBrowser = (name: string, { include = filesOf(name), exclude, setUp = [], browser = "chromium" }: Suite) => ({
  plugins: [faultyHost()],
  // A missing file gets the studio's page. Preparing that page's imports would reload the tests.
  server: { preTransformRequests: false },
  worker: { format: "es" as const },
  optimizeDeps: {
    include: ["idb-keyval", "valibot", "fast-check", "vue", "@huggingface/tokenizers", "@noble/hashes/sha2.js", ...LIT],
  },
  test: {
    ...patience,
    name,
    include,
    exclude,
    isolate: false,
    globalSetup: supportFiles(setUp),
    browser: {
      enabled: true,
      headless: true,
      commands: { gpuProcessBytes, peakGrowth, setQuota },
      screenshotFailures: false,
      provider:
        browser === "firefox" ? firefox() : playwright({ launchOptions: launchOptions("--js-flags=--expose-gc") }),
      instances: [{ browser }],
    },
  },
});

/** The suites that need more than `npm test` may: each runs only in the mode of its name. */
const APART: Record<string, Suite> = {
  online: { setUp: ["dinov2", "trained-ddpm"] },
  half: { browser: "firefox", setUp: ["trained-ddpm"] },
  checkpoints: { setUp: ["checkpoints"] },
  "full-size": { setUp: ["checkpoints"] },
  suites: { setUp: ["suites"] },
  soak: {},
  tiles: {},
  firefox: {
    browser: "firefox",
    include: [
      "tests/engine/{ops,gpu}/*.test.ts",
      "tests/engine/images/{masks,pixels}.test.ts",
      "tests/engine/{autotuning,self-test,calls/precision,generators/goldens}.test.ts",
      ...filesOf("firefox"),
    ],
    exclude: filesOf("node"),
  },
};

/** They share few compiled kernels with the other tests, so a browser of their own can run them on another core. */
const KERNELS = [
  "tests/engine/ops/*.test.ts",
  "tests/engine/{autotuning,self-test,generators/goldens}.test.ts",
  "tests/client/faults.test.ts",
];

/** In Node, which builds the site and the package, and drives Chromium. */
const onBuilds = (name: string, setUp: string[] = []) => ({
  test: { ...patience, name, include: filesOf(name), globalSetup: supportFiles(["build", ...setUp]) },
});

const usual = () => [
  inBrowser("kernels", { include: KERNELS, exclude: filesOf("*") }),
  inBrowser("browser", {
    include: ["tests/**/*.test.ts"],
    exclude: [...filesOf("*"), ...KERNELS],
    setUp: ["saved-pictures"],
  }),
  { test: { ...patience, name: "node", include: filesOf("node") } },
  onBuilds("e2e"),
];

function projectsOf(mode: string) {
  if (mode === "package") return [onBuilds(mode)];
  if (mode === "studio") return [onBuilds(mode, ["studio-models"])];
  const suite = APART[mode];
  return suite ? [inBrowser(mode, suite)] : usual();
}

export default defineConfig(({ mode }) => ({ test: { projects: projectsOf(mode) } }));
