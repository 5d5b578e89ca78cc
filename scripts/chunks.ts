/**
 * Builds the worker as one script and chunks that import nothing. An app's bundler copies and renames a worker without
 * following its imports, so a chunk could not find the worker's script, and would run a second copy of it if it did.
 * Each becomes a function instead, which src/engine/loading/chunks.ts hands the script's exports and a loader.
 */
import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import { type ESTree, minifySync, normalizePath, type Plugin, parseAst, type Rolldown, rolldownVersion } from "vite";
import { divide } from "./spare-code.ts";
import { declaredBy } from "./syntax.ts";

const LOADER = normalizePath(fileURLToPath(new URL("../src/engine/loading/chunks.ts", import.meta.url)));

const nameOf = (node: ESTree.ModuleExportName): string => ("name" in node ? node.name : node.value);

/** Pairs of a key and a local name, as an object or as a pattern. */
const objectOf = (entries: Iterable<[string | number, string]>): string =>
  `{ ${[...entries].map(([key, local]) => `${key}: ${local}`).join(", ")} }`;

/** `import { a as b }` to `[["a", "b"]]` */
function importedBy({ specifiers }: ESTree.ImportDeclaration): [string, string][] {
  return specifiers.map((specifier) => {
    if (specifier.type !== "ImportSpecifier") throw new Error(`A chunk cannot have an ${specifier.type}.`);
    return [nameOf(specifier.imported), specifier.local.name];
  });
}

/** A rendered module without its imports and exports, and with each `import()` going through `__load`. */
function takeApart(code: string) {
  const imports: ESTree.ImportDeclaration[] = [];
  const exports = new Map<string, string>();
  let body = code;
  for (const node of parseAst(code).body.toReversed()) {
    if (node.type === "ImportDeclaration") imports.unshift(node);
    else if (node.type === "ExportNamedDeclaration" && !node.declaration && !node.source)
      for (const { exported, local } of node.specifiers) exports.set(nameOf(exported), nameOf(local));
    else if (node.type.startsWith("Export")) throw new Error(`A chunk cannot have this ${node.type}.`);
    else continue;
    body = body.slice(0, node.start) + body.slice(node.end);
  }
  body = body.replace(/\bimport\("(\.[^"]+)"\)/g, (_, path) => `__load("${posix.basename(path)}")`);
  return { imports, exports, body };
}

const factoryOf = (prologue: string, body: string, exports: Iterable<[string | number, string]>): string =>
  `export default async (__core, __load) => {
    ${prologue}
    ${body}
    return ${objectOf(exports)};
  };`;

/** The folders whose code lies together, in order. All else stays at the `undefined`, in the order that it had. */
const NEIGHBOURS = [
  /\/src\/wgsl\//,
  /\/engine\/ops\//,
  /\/engine\/(nn|sampling|generators)\//,
  /\/engine\/images\//,
  undefined,
  /\/engine\/(loading|weights)\//,
  /\/engine\/(calls\/|runtime)/,
];

/**
 * Gzip looks only 32 KB back, so like code compresses better side by side. Functions are hoisted, and may go anywhere.
 * The kernels' modules import no others, so all of theirs may go first.
 */
function byLikeness(body: string, { modules }: Rolldown.RenderedChunk): string {
  const places = new Map<string, number>();
  for (const [id, { code }] of Object.entries(modules)) {
    const place = NEIGHBOURS.findIndex((folders) => folders?.test(normalizePath(id)));
    const movable = parseAst(code ?? "").body.filter(({ type }) => place === 0 || type === "FunctionDeclaration");
    if (place >= 0) for (const name of movable.flatMap(declaredBy)) places.set(name, place);
  }
  const placeOf = (node: ESTree.Node): number => places.get(declaredBy(node)[0] ?? "") ?? NEIGHBOURS.indexOf(undefined);
  const ordered = parseAst(body).body.toSorted((a, b) => placeOf(a) - placeOf(b));
  return ordered.map(({ start, end }) => body.slice(start, end)).join("\n");
}

/** The worker's script, and a chunk of what only other chunks need of it. Its exports go by number, which is shorter. */
function asCore(code: string, core: Rolldown.RenderedChunk, spareFile: string): { script: string; spare: string } {
  const { imports, exports, body } = takeApart(code);
  if (imports.length) throw new Error(`The worker's script must import nothing, but needs ${core.imports}.`);
  const chunkLoader = exports.get("chunkLoader") as string;
  const offered = core.exports.map((name) => exports.get(name) as string);
  const forChunks = offered.filter((local) => local !== chunkLoader);
  // `__load` is declared last of all, and only in the script.
  const { needed, spare, spareNames, borrowed } = divide(byLikeness(body, core), forChunks, ["__load"]);
  const numbered = [...[...offered, ...borrowed.filter((local) => !offered.includes(local))].entries()];

  const taken = numbered.filter(([, local]) => borrowed.includes(local));
  const given = numbered.filter(([, local]) => spareNames.has(local));
  const source = minifySync("spare.js", factoryOf(`const ${objectOf(taken)} = __core;`, spare, given)).code;
  const own = numbered.map(([, local]) => (spareNames.has(local) ? "" : local));
  return { script: `${needed}\nconst __load = ${chunkLoader}([${own.join()}], "${spareFile}");`, spare: source };
}

function asFactory(code: string, core: Rolldown.RenderedChunk): string {
  const { imports, exports, body } = takeApart(code);
  const patterns: string[] = [];
  const modules: string[] = [];
  for (const declaration of imports) {
    const file = posix.basename(declaration.source.value);
    const fromCore = file === posix.basename(core.fileName);
    const keyOf = (name: string): string | number => (fromCore ? core.exports.indexOf(name) : name);
    patterns.push(objectOf(importedBy(declaration).map(([name, local]) => [keyOf(name), local])));
    modules.push(fromCore ? "__core" : `__load("${file}")`);
  }
  return factoryOf(`const [${patterns.join(", ")}] = await Promise.all([${modules.join(", ")}]);`, body, exports);
}

/** Their files' names say enough, and every visitor downloads those. */
const PLAIN_FOLDERS = ["engine", "loading", "hosts", "residency", "cpu"];

/** Families' files share names, so a chunk's has its folder's too. */
function labelOf({ facadeModuleId, moduleIds, name }: Rolldown.PreRenderedChunk): string {
  const path = normalizePath(facadeModuleId ?? moduleIds.at(-1) ?? "");
  const folder = posix.basename(posix.dirname(path));
  return PLAIN_FOLDERS.includes(folder) ? name : `${folder}-${name}`;
}

/** Every visitor downloads each chunk's name. So small families, and what several share, make few chunks. */
const GROUPS: Rolldown.CodeSplittingGroup[] = [
  { name: "worker", tags: ["$initial"] },
  { name: "noise", test: /gaussian\.ts$/, includeDependenciesRecursively: false }, // All that autotuning needs of the layers.
  { name: "layers", test: /src[\\/](wgsl|engine[\\/](ops|nn|sampling))[\\/]/, minShareCount: 2 },
  {
    name: "parts",
    test: /published[\\/]([\w-]+|autoencoders[\\/](vae|config|gaussian-latents)|imagenet[\\/]classes)\.ts$/,
    minShareCount: 2,
  },
  {
    name: "loops",
    test: /(autoregressive|latent|pyramid|random-order|marche-options|sequential-diffusion|generators[\\/](raster|lpd|d-ar))\.ts$/,
    minShareCount: 2,
  },
  { name: "pickles", test: /formats[\\/]torch[\\/]/, minShareCount: 2 },
  { name: "small", test: /tokenizers[\\/](bld|epsilon-vae|l-dae|l-detok|rvq|ssdd|wetok)\.ts$/ },
  { name: "small", test: /generators[\\/](addp|bld|checkerboard|dit|dpc|mvq|rae|reddit|wetok)\.ts$/ },
  { name: "alone", test: /autoencoders[\\/](autoencoder-\w+|vq-model|patches)\.ts$/ },
  { name: "text", test: /published[\\/](text|clip)[\\/]|huggingface[\\/]tokenizers/, minShareCount: 2 },
  { name: "papers", test: /published[\\/](llamagen|lpd|mar|l-detok|d-ar|checkerboard)[\\/]/ },
];

/** A chunk waits for those that it imports, so two that import each other would wait for ever. */
function refuseCycles(chunks: Record<string, Rolldown.RenderedChunk>, path: string[]): void {
  for (const next of chunks[path.at(-1) as string]?.imports ?? []) {
    if (path.includes(next)) throw new Error(`Chunks import each other: ${[...path, next].join(", ")}. Regroup them.`);
    refuseCycles(chunks, [...path, next]);
  }
}

const folderBeside = (script: string): string => posix.join(posix.dirname(script), "chunks");

/** The files that decide, with the bundler, what becomes of the source. */
const BUILDERS = ["chunks.ts", "spare-code.ts", "syntax.ts"].map((name) => new URL(name, import.meta.url));

/** One hash for the names of all chunks. Every visitor downloads those, and a hash each would not compress. */
function releaseOf(context: Rolldown.PluginContext): string {
  const hash = createHash("sha256").update(rolldownVersion);
  for (const file of BUILDERS) hash.update(readFileSync(file));
  for (const id of [...context.getModuleIds()].sort()) hash.update(context.getModuleInfo(id)?.code ?? "");
  return hash.digest("hex").slice(0, 8);
}

export function workerChunks(): Plugin {
  let release = "";
  return {
    name: "worker-chunks",
    options: (options) => ({ ...options, preserveEntrySignatures: "allow-extension" }),
    outputOptions(options) {
      const folder = folderBeside(String(options.entryFileNames));
      return {
        ...options,
        codeSplitting: { groups: GROUPS },
        chunkFileNames: (chunk) => `${folder}/${labelOf(chunk)}-${release}.js`,
      };
    },
    buildEnd() {
      release = releaseOf(this);
    },
    transform(code, id) {
      if (/^export let /m.test(code) && id.includes("/src/"))
        this.error("A chunk gets copies, and would miss a change.");
      if (!this.getModuleInfo(id)?.isEntry) return undefined;
      // Relative, so that the release's hash is the same in any checkout.
      return `${code}\nexport { chunkLoader } from "./${posix.relative(posix.dirname(id), LOADER)}";`;
    },
    renderChunk(code, { isEntry, fileName }, _, { chunks }) {
      const core = Object.values(chunks).find((chunk) => chunk.isEntry) as Rolldown.RenderedChunk;
      refuseCycles(chunks, [fileName]);
      if (!isEntry) return asFactory(code, core);
      const spareFile = `spare-${release}.js`;
      const { script, spare } = asCore(code, core, spareFile);
      this.emitFile({ type: "asset", fileName: `${folderBeside(fileName)}/${spareFile}`, source: spare });
      return script;
    },
    // After minifying. An app may bundle the worker as its own, and its bundler must then leave the one import alone.
    generateBundle(_, bundle) {
      for (const file of Object.values(bundle))
        if (file.type === "chunk" && file.isEntry)
          file.code = file.code.replace(/\bimport\(/g, "import(/* @vite-ignore */ /* webpackIgnore: true */");
    },
  };
}
