/**
 * Builds the worker as one script and chunks that import nothing. An app's bundler copies and renames a worker without
 * following its imports, so a chunk could not find the worker's script, and would run a second copy of it if it did.
 * Each becomes a function instead, which src/engine/loading/chunks.ts hands the script's exports and a loader.
 */
import { posix } from "node:path";
import { fileURLToPath } from "node:url";
import { type ESTree, normalizePath, type Plugin, parseAst, type Rolldown } from "vite";

const LOADER = normalizePath(fileURLToPath(new URL("../src/engine/loading/chunks.ts", import.meta.url)));

const nameOf = (node: ESTree.ModuleExportName): string => ("name" in node ? node.name : node.value);

/** `import { a as b }` to `{ a: b }` */
function patternOf({ specifiers }: ESTree.ImportDeclaration): string {
  const entries = specifiers.map((specifier) => {
    if (specifier.type !== "ImportSpecifier") throw new Error(`A chunk cannot have an ${specifier.type}.`);
    return `${nameOf(specifier.imported)}: ${specifier.local.name}`;
  });
  return `{ ${entries.join(", ")} }`;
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

const objectOf = (exports: Map<string, string>): string =>
  `{ ${[...exports].map(([name, local]) => `${name}: ${local}`).join(", ")} }`;

function asCore(code: string): string {
  const { imports, exports, body } = takeApart(code);
  if (imports.length) throw new Error("The worker's script must import nothing.");
  const chunkLoader = exports.get("chunkLoader");
  exports.delete("chunkLoader");
  return `${body}\nconst __load = ${chunkLoader}(${objectOf(exports)});`;
}

function asFactory(code: string, core: string): string {
  const { imports, exports, body } = takeApart(code);
  const sources = imports.map(({ source }) => posix.basename(source.value));
  const modules = sources.map((name) => (name === core ? "__core" : `__load("${name}")`));
  return `export default async (__core, __load) => {
    const [${imports.map(patternOf).join(", ")}] = await Promise.all([${modules.join(", ")}]);
    ${body}
    return ${objectOf(exports)};
  };`;
}

/** Families' files share names, so a chunk's has its folder's too. */
function labelOf({ facadeModuleId, moduleIds, name }: Rolldown.PreRenderedChunk): string {
  const path = normalizePath(facadeModuleId ?? moduleIds.at(-1) ?? "");
  return `${posix.basename(posix.dirname(path))}-${name}`;
}

export const workerChunks = (): Plugin => ({
  name: "worker-chunks",
  options: (options) => ({ ...options, preserveEntrySignatures: "allow-extension" }),
  outputOptions(options) {
    const folder = posix.join(posix.dirname(String(options.entryFileNames)), "chunks");
    return { ...options, chunkFileNames: (chunk) => `${folder}/${labelOf(chunk)}-[hash].js` };
  },
  transform(code, id) {
    if (/^export let /m.test(code) && id.includes("/src/")) this.error("A chunk gets copies, and would miss a change.");
    return this.getModuleInfo(id)?.isEntry ? `${code}\nexport { chunkLoader } from "${LOADER}";` : undefined;
  },
  renderChunk(code, { isEntry }, _, { chunks }) {
    const core = Object.values(chunks).find((chunk) => chunk.isEntry);
    return isEntry ? asCore(code) : asFactory(code, posix.basename(core?.fileName ?? ""));
  },
  // After minifying. An app may bundle the worker as its own, and its bundler must then leave the one import alone.
  generateBundle(_, bundle) {
    for (const file of Object.values(bundle))
      if (file.type === "chunk" && file.isEntry)
        file.code = file.code.replace(/\bimport\(/g, "import(/* @vite-ignore */ /* webpackIgnore: true */");
  },
});
