/** Checks that imports in src/ point one way. */
import { readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { fileURLToPath } from "node:url";

/** From the top down. A file may import from its own entry and from later lines, never from a sibling on its line. */
const LAYERS = [
  ["ui/"],
  ["index.ts"],
  ["client/"],
  ["workers/"],
  ["engine/"], // What is not listed below: the runtime, the catalogue, generation and editing.
  ["engine/generators/", "engine/tokenizers/"],
  ["engine/weights/", "engine/images/"],
  ["engine/sampling/", "engine/nn/"],
  ["engine/ops/"],
  ["engine/gpu/"],
  ["wgsl/", "engine/options.ts"],
  ["conditions.ts", "option-rules.ts"],
  ["types.ts", "errors.ts", "text.ts"],
];

/** Entries that may not reach past these. */
const SEES_ONLY: Record<string, string[]> = {
  "ui/": ["index.ts"],
  "index.ts": ["client/", "conditions.ts", "option-rules.ts", "types.ts", "errors.ts"],
  "client/": ["workers/", "types.ts", "errors.ts", "text.ts"],
};

const entryOf = (file: string): string =>
  LAYERS.flat()
    .filter((entry) => file.startsWith(entry))
    .sort((a, b) => b.length - a.length)[0] ?? "";
const depthOf = (entry: string): number => LAYERS.findIndex((line) => line.includes(entry));

/** Paths are relative to src/. */
export function violations(file: string, source: string): string[] {
  const from = entryOf(file);
  if (!from) return [`${file} is in no layer`];
  return [...source.matchAll(/(?:from|import)\s*\(?\s*"(\.[^"?]*)/g)]
    .map(([, path = ""]) => posix.join(posix.dirname(file), path))
    .filter((target) => {
      const to = entryOf(target);
      return to !== from && (depthOf(to) <= depthOf(from) || !(SEES_ONLY[from]?.includes(to) ?? true));
    })
    .map((target) => `${file} may not import ${target}`);
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const files = readdirSync("src", { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".ts"));
  const found = files.flatMap((file) => violations(file.replaceAll("\\", "/"), readFileSync(`src/${file}`, "utf8")));
  console.log(found.join("\n") || `Imports point one way in ${files.length} files.`);
  process.exitCode = found.length ? 1 : 0;
}
