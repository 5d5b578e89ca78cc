/** Drops the comments and spaces of the WGSL in a file of src/wgsl. It is in templates, which a minifier leaves alone. */
import { parseAst } from "vite";
import { nodesIn } from "./syntax.ts";

/** What is put in beside a template's text is unknown: it may be a word, or have a sign. */
const compactText = (wgsl: string): string =>
  wgsl
    .replace(/(^|\s)\/\/ .*$/gm, " ")
    .replace(/\s+/g, " ")
    .replace(/ ?([,;:(){}[\]]) ?/g, "$1")
    .replace(/(?<=\w) (?=[-+*/%=<>!&|^@])|(?<=[-+*/%=<>!&|^]) (?=\w)/g, "");

export function compact(code: string): string {
  const templates = [...nodesIn(parseAst(code, { lang: "ts" }))].filter((node) => node.type === "TemplateLiteral");
  const texts = templates.flatMap(({ quasis }) => quasis).sort((a, b) => b.start - a.start);
  let compacted = code;
  for (const { start, value } of texts) {
    const from = code.indexOf(value.raw, start); // A node's range may include its delimiters.
    compacted = compacted.slice(0, from) + compactText(value.raw) + compacted.slice(from + value.raw.length);
  }
  return compacted;
}
