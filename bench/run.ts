/** `npm run bench -- [--json FILE] [--only PATTERN] [--rounds N] [--profile hardware|software]` */
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { callerOf, withPage } from "../scripts/harness.ts";
import { copyOfDdpm, copyOfDinov2 } from "../scripts/hub-copy.ts";
import type { Profile } from "../src/index.ts";
import { NOTE } from "./case.ts";
import { galleryFigures } from "./gallery.ts";
import { markdownTable } from "./markdown.ts";
import type * as inBrowser from "./page.ts";
import type { Figures } from "./picture.ts";
import { startFigures } from "./start/measure.ts";
import { studioFigures } from "./studio.ts";
import { comparisonTables } from "./tables.ts";

const { values: flags } = parseArgs({
  options: {
    json: { type: "string" },
    only: { type: "string" },
    rounds: { type: "string", default: "5" },
    profile: { type: "string" },
  },
});
const settings = {
  rounds: Number(flags.rounds),
  only: flags.only ?? "",
  profile: flags.profile as Profile | undefined,
};
if (!(settings.rounds >= 1)) throw new Error("--rounds must be a number from 1 up.");

const config = {
  cacheDir: "node_modules/.vite/bench",
  optimizeDeps: { entries: ["bench/page.ts", "src/workers/worker.ts"], exclude: ["onnxruntime-web"] },
  // Isolation gives onnxruntime-web its Wasm threads, and everyone a finer clock.
  server: { headers: { "Cross-Origin-Opener-Policy": "same-origin", "Cross-Origin-Embedder-Policy": "require-corp" } },
};

const wanted = (name: string): boolean => new RegExp(settings.only).test(name);
/** These take minutes each, and run only when `--only` names them. */
const named = (name: string): boolean => settings.only.split("|").includes(name);

const print = (figures: Figures[]): void => console.log(`${markdownTable(figures)}\n`);

if (named("gallery")) print(await galleryFigures());
const studio = wanted("picture") ? await studioFigures() : {};
await withPage("/bench/", config, async (page) => {
  const call = callerOf<typeof inBrowser>(page, "/bench/page.ts");
  page.on("console", (message) => message.text().startsWith(NOTE) && console.log(message.text()));
  if (wanted("picture")) {
    const figures = { ...(await call("pictureFigures", settings.profile)), ...studio };
    print(Object.entries(figures).map(([figure, value]) => ({ figure, value })));
  }
  if (named("decoding")) for (const table of await call("decodingFigures", settings)) print(table);
  if (named("caches")) print(await call("cacheFigures", settings));
  if (named("scaling")) print(await call("scalingFigures", settings.profile));
  if (named("timestamps")) print(await call("kernelFigures", settings));
  if (named("traffic")) print(await call("trafficFigures", settings));
  if (named("quantization"))
    print(await call("quantizationFigures", { ddpm: await copyOfDdpm(), dinov2: await copyOfDinov2() }));
  if (named("start")) print(await startFigures(await call("onnxFiles")));
  const { device, rows } = await call("compare", settings);
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}; Chromium ${page.context().browser()?.version()}; ${device.adapter}; ${device.profile} profile`,
  );
  for (const table of comparisonTables(rows)) console.log(`\n${table}`);
  if (flags.json)
    writeFileSync(
      flags.json,
      `${JSON.stringify(
        rows.map(({ kind, name, peer, ratio }) => ({ kind, name, peer, ratio })),
        null,
        2,
      )}\n`,
    );
});
