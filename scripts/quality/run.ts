/** `npm run quality`: measures every generator, and writes the table, plot and gallery of docs/quality.md. */
import { readFileSync, writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { callerOf, withPage } from "../harness.ts";
import { python, rewrite } from "../pages.ts";
import { pictureSheet } from "../sheet.ts";
import type * as inBrowser from "./page.ts";
import type { Row, Setting } from "./row.ts";
import { floorOf, scoreCells, scoresIn, table } from "./table.ts";

const PAGE = "docs/quality.md";
const KEEP = "--keep";
const flags = process.argv.slice(2);

/**
 * A row's scores, and those of real faces through its tokenizer. They need hundreds of pictures, so the PyTorch twin
 * draws them, and flags such as --reuse go on to it. With --keep, a row that the page has already is not scored again.
 */
function scoresOf({ name, id, tokenizer, options }: Setting): [own: string[], floor: string[]] {
  const [own, floor] = [name, floorOf(tokenizer)].map((row) => scoresIn(readFileSync(PAGE, "utf8"), row));
  if (flags.includes(KEEP) && own && floor) return [own, floor];
  const others = flags.filter((flag) => flag !== KEEP);
  const { generated, reconstructed } = python("evaluate", id, "--options", JSON.stringify(options), ...others);
  return [scoreCells(generated), scoreCells(reconstructed)];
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
  const floors = new Map<string, string[]>();
  for (const setting of await call("settings")) {
    console.log(setting.name);
    const { pictures, ...cost } = await call("draw", setting);
    const [scores, floor] = scoresOf(setting);
    rows.push({ ...setting, ...cost, ...weightsOf(setting), scores });
    gallery.push([setting.name, pictures]);
    floors.set(setting.tokenizer, floor);
  }
  const hardware = `Measured on ${cpus().length} × ${cpus()[0]?.model}, with the adapter "${await call("adapter")}".`;
  rewrite(PAGE, "npm run quality", `${table(rows, floors)}\n\n${hardware}`);
  writeFileSync("docs/images/quality.svg", await call("plot", rows));
  await pictureSheet(gallery).webp({ quality: 92 }).toFile("docs/images/gallery.webp");
});
