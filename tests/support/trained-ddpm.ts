/** Has huggingface_hub download the trained DDPM and diffusers draw with it, and serves that copy as a hub would. */
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { serveHub } from "./hub.ts";

const FOLDER = "node_modules/.cache/trained";

export default async function setUp({ provide }) {
  execFileSync(".venv/bin/python", ["-m", "training.published.trained", FOLDER], { stdio: "inherit" });
  const hub = await serveHub(FOLDER, "google");
  provide("trainedHub", hub.url);
  provide("trainedDdpm", JSON.parse(readFileSync(`${FOLDER}/runs.json`, "utf8")));
  return hub.close;
}
