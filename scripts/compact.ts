/** Drops the comments and spaces of the WGSL in a file of src/wgsl. It is in strings, which a minifier leaves alone. */
import { type ESTree, parseAst } from "vite";
import { nodesIn } from "./syntax.ts";

/** What is put in beside a template's text is unknown: it may be a word, or have a sign. */
const compactText = (wgsl: string): string =>
  wgsl
    .replace(/(^|\s)\/\/ .*$/gm, " ")
    .replace(/\s+/g, " ")
    .replace(/ ?([,;:(){}[\]]) ?/g, "$1")
    .replace(/(?<=\w) (?=[-+*/%=<>!&|^@])|(?<=[-+*/%=<>!&|^]) (?=\w)/g, "");

/** Where the text of a string or of a template's part begins and ends, without its delimiters. */
function textsOf(node: ESTree.Node): [start: number, end: number][] {
  if (node.type === "TemplateElement") return [[node.start + 1, node.end - (node.tail ? 1 : 2)]];
  return node.type === "Literal" && typeof node.value === "string" ? [[node.start + 1, node.end - 1]] : [];
}

export function compact(code: string): string {
  const texts = [...nodesIn(parseAst(code, { lang: "ts" }))].flatMap(textsOf);
  return texts
    .sort(([a], [b]) => b - a)
    .reduce((rest, [start, end]) => rest.slice(0, start) + compactText(rest.slice(start, end)) + rest.slice(end), code);
}
