/**
 * A bundler places whole modules, so the worker's script would hold all that any chunk takes from a module which the
 * script uses too: most of valibot, and the other kernels of a file. This finds those declarations.
 */
import { type ESTree, parseAst } from "vite";
import { declaredBy, namesIn, nodesIn } from "./syntax.ts";

interface Statement {
  text: string;
  declares: string[];
  /** By name alone, so a local that shadows a declaration keeps it in the script. */
  mentions: Set<string>;
}

export interface Division {
  /** What the script needs for itself, and the rest. Each keeps its order. */
  needed: string;
  spare: string;
  spareNames: Set<string>;
  /** What the spare code takes from the script. */
  borrowed: string[];
}

function assignedBy(node: ESTree.Node): string[] {
  const target = node.type === "AssignmentExpression" ? node.left : node.type === "UpdateExpression" && node.argument;
  return target && target.type !== "MemberExpression" ? namesIn(target) : [];
}

/** These statements, and those that declare what they mention, and so on. */
function reachedFrom(roots: Statement[], statements: Statement[]): Set<Statement> {
  const reached = new Set(roots);
  for (const { mentions } of reached)
    for (const other of statements) if (other.declares.some((name) => mentions.has(name))) reached.add(other);
  return reached;
}

/**
 * `code` is a script without its imports and exports. Only what `offered` leads to can be spare, and nothing that
 * mentions a `pinned` name.
 */
export function divide(code: string, offered: string[], pinned: string[] = []): Division {
  const program = parseAst(code);
  const statements = program.body.map(
    (node): Statement => ({
      text: code.slice(node.start, node.end),
      declares: declaredBy(node),
      mentions: new Set(namesIn(node)),
    }),
  );
  const declared = new Set(statements.flatMap(({ declares }) => declares));
  // A chunk gets copies, so whatever touches a variable that changes must stay with it.
  const changing = [...nodesIn(program)].flatMap(assignedBy).filter((name) => declared.has(name));
  const anchors = [...changing, ...pinned];
  const exported = statements.filter(({ declares }) => declares.some((name) => offered.includes(name)));
  const movable = reachedFrom(exported, statements);
  const fixed = statements.filter((own) => !movable.has(own) || anchors.some((name) => own.mentions.has(name)));
  const needed = reachedFrom(fixed, statements);

  const kept = statements.filter((own) => needed.has(own));
  const spare = statements.filter((own) => !needed.has(own));
  const textOf = (list: Statement[]): string => list.map(({ text }) => text).join("\n");
  return {
    needed: textOf(kept),
    spare: textOf(spare),
    spareNames: new Set(spare.flatMap(({ declares }) => declares)),
    borrowed: kept.flatMap(({ declares }) => declares).filter((name) => spare.some((own) => own.mentions.has(name))),
  };
}
