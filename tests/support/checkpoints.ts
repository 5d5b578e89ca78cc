/** Has diffusers and transformers write the seeded checkpoints, and serves them as a hub would. */
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { serveHub } from "./hub.ts";

export default async function setUp({ provide, name }) {
  const full = name.startsWith("full-size");
  const folder = `node_modules/.cache/${full ? "full-size" : "checkpoints"}`;
  // The large ones take minutes, and are written once.
  if (!(full && existsSync(`${folder}/cases.json`)))
    execFileSync(".venv/bin/python", ["-m", "training.published", folder, ...(full ? ["--full"] : [])], {
      stdio: "inherit",
    });
  const hub = await serveHub(folder);
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(`${folder}/${path}`).isFile());
  provide("hub", hub.url);
  provide("paths", paths);
  provide("cases", JSON.parse(readFileSync(`${folder}/cases.json`, "utf8")));
  return hub.close;
}
