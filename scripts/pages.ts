/** For scripts that write measurements into the docs. */
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";

/** What one of `training/`'s commands prints, as JSON. */
export const python = (command: string, ...flags: string[]) =>
  JSON.parse(execFileSync(".venv/bin/python", ["-m", `training.${command}`, ...flags], { encoding: "utf8" }));

/** Replaces the part of a page that follows a comment with the command's name, up to the next `<!-- end -->`. */
export function rewrite(page: string, command: string, text: string): void {
  const part = new RegExp(`(<!-- ${command} -->)[\\s\\S]*?(<!-- end -->)`);
  writeFileSync(
    page,
    readFileSync(page, "utf8").replace(part, (_, start, end) => `${start}\n\n${text}\n\n${end}`),
  );
  execFileSync("npx", ["biome", "format", "--write", page]);
}
