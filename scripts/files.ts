/** For the checks that `npm run lint` makes. */
import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";

/** With forward slashes, and without what tools have cached there. */
export const filesIn = (folders: string[], pattern: RegExp): string[] =>
  folders
    .flatMap((folder) => readdirSync(folder, { recursive: true, encoding: "utf8" }).map((file) => `${folder}/${file}`))
    .map((path) => path.replaceAll("\\", "/"))
    .filter((path) => pattern.test(path) && !path.includes("/."));

/** If the module at `url` is the command that runs: prints its complaints and fails, or else prints `allWell`. */
export function report(url: string, complaints: () => string[], allWell: string): void {
  if (process.argv[1] !== fileURLToPath(url)) return;
  const found = complaints();
  console.log(found.join("\n") || allWell);
  process.exitCode = found.length ? 1 : 0;
}
