/** Builds the package into lib/: modules that a browser can import as they are, their types, and the weights. */
import { execSync } from "node:child_process";
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { build, type Plugin } from "vite";
import { compact } from "./compact.ts";

/** In the package, the worker is one file beside the entry, named in the form that bundlers follow. */
const workerBeside: Plugin = {
  name: "worker-beside",
  enforce: "pre",
  resolveId: (id) => (id.endsWith("?worker&url") ? "\0worker-url" : undefined),
  load: (id) =>
    id === "\0worker-url"
      ? 'export default new URL(/* @vite-ignore */ "./worker.js", import.meta.url).href;'
      : undefined,
};

const bareKernels: Plugin = {
  name: "bare-kernels",
  transform: (code, id) => (id.includes("/src/wgsl/") ? compact(code) : undefined),
};

/** In one file nothing loads on demand, and a bundler that keeps up the pretence wraps every module in a function. */
const eagerImports: Plugin = {
  name: "eager-imports",
  transform(code, id) {
    if (!id.includes("/src/engine/")) return undefined;
    const paths: string[] = [];
    const body = code.replace(/\bimport\(("\.[^"]+")\)/g, (_, path) => `Promise.resolve(eager${paths.push(path) - 1})`);
    return body + paths.map((path, i) => `\nimport * as eager${i} from ${path};`).join("");
  },
};

const bundle = (name: string, entry: string, external?: RegExp) =>
  build({
    configFile: false,
    publicDir: false,
    logLevel: "warn",
    plugins: [workerBeside, bareKernels, eagerImports],
    build: {
      outDir: "lib",
      emptyOutDir: false,
      license: { fileName: `${name}.licenses.md` },
      lib: { entry, formats: ["es"], fileName: name },
      // One file each, because an app's bundler copies the worker without looking inside it.
      rolldownOptions: {
        external,
        output: { codeSplitting: false, minify: true, comments: false, paths: () => "./index.js" },
      },
    },
  });

rmSync("lib", { recursive: true, force: true });
await bundle("index", "src/index.ts");
await bundle("worker", "src/workers/worker.ts");
await bundle("element", "src/ui/element/index.ts", /^\.\.\/\.\.\/index\.ts$/);
writeFileSync("lib/element.server.js", "// A server has no custom elements to define.\nexport {};\n");
writeFileSync("lib/worker.d.ts", "export {};\n");
cpSync("public/weights", "lib/weights", { recursive: true });

const PUBLIC_TYPES = [
  "index",
  "contract/types",
  "contract/errors",
  "contract/conditions",
  "contract/option-rules",
  "client/api",
  "ui/element/types",
];
execSync("npx tsc --project tsconfig.lib.json", { stdio: "inherit" });
for (const name of PUBLIC_TYPES) cpSync(`lib/declarations/${name}.d.ts`, `lib/types/${name}.d.ts`);
rmSync("lib/declarations", { recursive: true });
