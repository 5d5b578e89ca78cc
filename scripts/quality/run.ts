/** `npm run quality`: measures every generator, and writes the table, plot and gallery of docs/quality.md. */
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { callerOf, withPage } from "../harness.ts";
import { pictureSheet } from "../sheet.ts";
import type * as inBrowser from "./page.ts";
import type { Row, Scores, Setting } from "./row.ts";
import { table } from "./table.ts";

const PAGE = "docs/quality.md";
const WRITTEN = /(<!-- npm run quality -->)[\s\S]*(<!-- end -->)/;

/** Scores need hundreds of pictures, so the PyTorch twin draws them. Flags such as --reuse go on to it. */
function evaluate({ id, options }: Setting): Record<"generated" | "reconstructed", Scores> {
  const command = ["-m", "training.evaluate", id, "--options", JSON.stringify(options), ...process.argv.slice(2)];
  return JSON.parse(execFileSync(".venv/bin/python", command, { encoding: "utf8" }));
}

function weightsOf({ id, options }: Setting): Pick<Row, "bytes" | "trainingMinutes"> {
  const manifest = JSON.parse(readFileSync(`public/weights/${id}/manifest.json`, "utf8"));
  const { files, training } = options.variant ? manifest.variants[`${options.variant}`] : manifest;
  const total = (list: Record<string, number>[], field: string): number =>
    list.reduce((sum, entry) => sum + (entry[field] ?? 0), 0);
  return { bytes: total(files, "bytes"), trainingMinutes: total(training, "minutes") };
}

const config = { optimizeDeps: { entries: ["scripts/quality/page.ts", "src/workers/worker.ts"] } };
await withPage("/bench/", config, async (page) => {
  const call = callerOf<typeof inBrowser>(page, "/scripts/quality/page.ts");
  const rows: Row[] = [];
  const gallery: [string, number[][]][] = [];
  const floors = new Map<string, Scores>();
  for (const setting of await call("settings")) {
    console.log(setting.name);
    const [{ pictures, ...cost }, { generated, reconstructed }] = [await call("draw", setting), evaluate(setting)];
    rows.push({ ...setting, ...cost, ...weightsOf(setting), scores: generated });
    gallery.push([setting.name, pictures]);
    floors.set(setting.tokenizer, reconstructed);
  }
  const hardware = `Measured on ${cpus().length} × ${cpus()[0]?.model}, with the adapter "${await call("adapter")}".`;
  const written = `\n\n${table(rows, floors)}\n\n${hardware}\n\n`;
  writeFileSync(
    PAGE,
    readFileSync(PAGE, "utf8").replace(WRITTEN, (_, start, end) => start + written + end),
  );
  execFileSync("npx", ["biome", "format", "--write", PAGE]);
  writeFileSync("docs/images/quality.svg", await call("plot", rows));
  await pictureSheet(gallery).webp({ quality: 92 }).toFile("docs/images/gallery.webp");
});
