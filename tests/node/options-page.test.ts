import { expect, test } from "vitest";
import { METHODS } from "../../src/engine/catalog.ts";

test("docs/options.md lists what the generators declare", async () => {
  const lines = [
    "# Options",
    "",
    "Each generator declares these. `npx vitest run --project node --update` rewrites this page from the declarations.",
  ];
  for (const { id, load } of METHODS.generator) {
    lines.push("", `## \`${id}\``, "", "| Option | Range | Default | Meaning |", "|---|---|---|---|");
    for (const [name, spec] of Object.entries((await load()).OPTIONS)) {
      lines.push(`| \`${name}\` | ${spec.type}, ${spec.min} to ${spec.max} | ${spec.default} | ${spec.help} |`);
    }
  }
  await expect(`${lines.join("\n")}\n`).toMatchFileSnapshot("../../docs/options.md");
});
