/** For the build's rewrites of code. */
import type { ESTree } from "vite";

const isNode = (value: unknown): value is ESTree.Node => typeof (value as ESTree.Node | null)?.type === "string";

/** The node and all below it, but for the names of properties. */
export function* nodesIn(node: ESTree.Node): Generator<ESTree.Node> {
  yield node;
  const computed = "computed" in node && node.computed;
  for (const [field, value] of Object.entries(node)) {
    if ((field === "key" || field === "property") && !computed) continue;
    for (const child of [value].flat().filter(isNode)) yield* nodesIn(child);
  }
}

export const namesIn = (node: ESTree.Node): string[] =>
  [...nodesIn(node)].flatMap((own) => (own.type === "Identifier" ? [own.name] : []));

export function declaredBy(node: ESTree.Node): string[] {
  if (node.type === "VariableDeclaration") return node.declarations.flatMap(({ id }) => namesIn(id));
  const named = node.type === "FunctionDeclaration" || node.type === "ClassDeclaration";
  return named && node.id ? [node.id.name] : [];
}
