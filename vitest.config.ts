import { playwright } from "@vitest/browser-playwright";
import { defineConfig, type TestProjectConfiguration } from "vitest/config";
import { ISOLATION, launchOptions, withoutWebGpu } from "./scripts/browser.ts";
import { wasmKernels } from "./scripts/wasm.ts";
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
  /** With "wasm", the browser has no WebGPU, and the page is isolated. */
  device?: "webgpu" | "wasm";
}

/** A test lies in its subject's folder, and its name's ending says which suite it is in. */
const filesOf = (suite: string): string[] => [`tests/**/*.${suite}.test.ts`];

const supportFiles = (names: string[]): string[] => names.map((name) => `tests/support/${name}.ts`);

const LIT = ["lit", "lit/directive.js", "lit/directives/live.js"];

function providerOf({ browser, device }: Suite) {
  const webgpu = device !== "wasm";
  if (browser === "firefox") return firefox({ webgpu });
  const options = (webgpu ? launchOptions : withoutWebGpu)("--js-flags=--expose-gc");
  return playwright({ launchOptions: options });
}

const inBrowser = (name: string, { include = filesOf(name), exclude, setUp = [], ...suite }: Suite) => ({
  plugins: [faultyHost(), wasmKernels()],
  // A missing file gets the studio's page. Preparing that page's imports would reload the tests.
  server: { preTransformRequests: false, headers: suite.device === "wasm" ? ISOLATION : {} },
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
    provide: { device: suite.device ?? "webgpu" },
    globalSetup: supportFiles(setUp),
    browser: {
      enabled: true,
      headless: true,
      commands: { gpuProcessBytes, peakGrowth, setQuota },
      screenshotFailures: false,
      provider: providerOf(suite),
      instances: [{ browser: suite.browser ?? "chromium" }],
    },
  },
});

/** Whole runs of the bundled methods. `npm test` has them on the CPU, which is quicker. */
const METHODS = ["tests/client/{autoregressive,latent,quantizers}.test.ts"];

/** The suites that need more than `npm test` may: each runs only in the mode of its name. */
const APART: Record<string, Suite> = {
  methods: { include: METHODS },
  online: { setUp: ["dinov2", "trained-ddpm"] },
  half: { browser: "firefox", setUp: ["trained-ddpm"] },
  checkpoints: { setUp: ["checkpoints"] },
  papers: { setUp: ["paper-files"] },
  "full-papers": { setUp: ["paper-files"] },
  "full-size": { setUp: ["checkpoints"] },
  "full-size-cpu": { setUp: ["checkpoints"], device: "wasm", include: filesOf("full-size") },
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

/** Those that hold on any device run on both. */
const ON_EITHER = [
  "tests/engine/{ops,generators,tokenizers}/*.test.ts",
  "tests/engine/loading/merge.test.ts",
  "tests/client/{device,generate,tokenizer}.test.ts",
  ...METHODS,
];

const ON_CPU: Suite = {
  device: "wasm",
  include: [...ON_EITHER, ...filesOf("wasm")],
  // It runs the fused heads layer by layer, and GGUF's blocks not at all.
  exclude: ["tests/engine/ops/{fused-heads,gguf}.test.ts", ...filesOf("{node,tiles,firefox}")],
};

/** In Node, which builds the site and the package, and drives Chromium. */
const onBuilds = (name: string, setUp: string[] = []) => ({
  test: { ...patience, name, include: filesOf(name), globalSetup: supportFiles(["build", ...setUp]) },
});

const usual = () => [
  inBrowser("kernels", { include: KERNELS, exclude: filesOf("*") }),
  inBrowser("browser", {
    include: ["tests/**/*.test.ts"],
    exclude: [...filesOf("*"), ...KERNELS, ...METHODS],
    setUp: ["saved-pictures"],
  }),
  inBrowser("wasm", ON_CPU),
  { plugins: [wasmKernels()], test: { ...patience, name: "node", include: filesOf("node") } },
  onBuilds("e2e"),
];

/** What two of the modes run as well. */
const WITHOUT_WEBGPU: Record<string, () => TestProjectConfiguration[]> = {
  soak: () => [inBrowser("soak-wasm", { device: "wasm", include: filesOf("soak") })],
  firefox: () => [
    inBrowser("firefox-wasm", {
      ...ON_CPU,
      browser: "firefox",
      include: ["tests/engine/{ops,generators}/*.test.ts", ...filesOf("wasm")],
    }),
    onBuilds("firefox-site"),
  ],
};

function projectsOf(mode: string) {
  if (mode === "package") return [onBuilds(mode)];
  if (mode === "studio") return [onBuilds(mode, ["studio-models"])];
  const suite = APART[mode];
  if (!suite) return usual();
  return [inBrowser(mode, suite), ...(WITHOUT_WEBGPU[mode]?.() ?? [])];
}

export default defineConfig(({ mode }) => ({ test: { projects: projectsOf(mode) } }));
