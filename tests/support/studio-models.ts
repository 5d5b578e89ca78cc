/** What the studio is tried with: tiny seeded checkpoints on a stand-in for the Hub, and a copy of the trained DDPM. */
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { writeStale } from "./checkpoints.ts";
import { serveHub } from "./hub.ts";
import { writeStaleFamilies } from "./paper-files.ts";

const SEEDED = "node_modules/.cache/checkpoints";
const TRAINED = "node_modules/.cache/trained";

export default async function setUp({ provide }) {
  writeStale(SEEDED, ["sd-1", "sdxl-turbo", "loras", "dit", "klein-gguf"]);
  writeStaleFamilies(SEEDED, ["llamagen"]);
  if (!existsSync(`${TRAINED}/runs.json`))
    execFileSync(".venv/bin/python", ["-m", "training.published.trained", TRAINED], { stdio: "inherit" });
  const hub = await serveHub(SEEDED);
  provide("hub", hub.url);
  provide("trained", TRAINED);
  return hub.close;
}
