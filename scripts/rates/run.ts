/** `npm run rates`: measures every tokenizer, and writes their table and plot in docs/quality.md. */
import { writeFileSync } from "node:fs";
import { CATALOG } from "../../src/engine/catalog.ts";
import { callerOf, withPage } from "../harness.ts";
import { python, rewrite } from "../pages.ts";
import type * as inBrowser from "./page.ts";

const measured: { counts: Record<string, number>; points: inBrowser.Point[] } = python(
  "rates",
  ...process.argv.slice(2),
);
const points = measured.points.map((point) => ({
  ...point,
  name: CATALOG.tokenizers.find(({ folder }) => folder === point.name)?.id ?? point.name,
}));

const sets = Object.keys(measured.counts);
const rows = CATALOG.tokenizers
  .filter(({ architecture }) => !architecture)
  .map(({ id, bytes }) => {
    const fullest = sets.map((set) => points.findLast((point) => point.name === id && point.set === set));
    const decibels = fullest.map((point) => `${point?.psnr.toFixed(1)} dB`);
    return [`\`${id}\``, fullest[0]?.bits.toLocaleString("en"), ...decibels, `${(bytes / 1e6).toFixed(1)} MB`];
  });
const head = ["Tokenizer", "Bits", ...sets.map((set) => `${measured.counts[set]} ${set}`), "Download"];
const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
rewrite("docs/quality.md", "npm run rates", lines.join("\n"));

await withPage("/bench/", { optimizeDeps: { entries: ["scripts/rates/page.ts"] } }, async (page) => {
  const call = callerOf<typeof inBrowser>(page, "/scripts/rates/page.ts");
  writeFileSync("docs/images/rates.svg", await call("plot", points));
});
