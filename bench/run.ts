/** `npm run bench -- [--json FILE] [--only PATTERN] [--rounds N] [--profile hardware|software]` */
import { writeFileSync } from "node:fs";
import { cpus } from "node:os";
import { parseArgs } from "node:util";
import { callerOf, withPage } from "../scripts/harness.ts";
import { copyOfDdpm, copyOfDinov2 } from "../scripts/hub-copy.ts";
import type { Profile } from "../src/index.ts";
import { NOTE, rounded } from "./case.ts";
import type * as inBrowser from "./page.ts";
import { startFigures } from "./start/measure.ts";
import { studioFigures } from "./studio.ts";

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

const studio = wanted("picture") ? await studioFigures() : {};
await withPage("/bench/", config, async (page) => {
  const call = callerOf<typeof inBrowser>(page, "/bench/page.ts");
  page.on("console", (message) => message.text().startsWith(NOTE) && console.log(message.text()));
  if (wanted("picture")) console.table({ ...(await call("pictureFigures", settings.profile)), ...studio });
  if (named("decoding")) for (const table of await call("decodingFigures", settings)) console.table(table);
  if (named("caches")) console.table(await call("cacheFigures", settings));
  if (named("scaling")) console.table(await call("scalingFigures", settings.profile));
  if (named("timestamps")) console.table(await call("kernelFigures", settings));
  if (named("traffic")) console.table(await call("trafficFigures", settings));
  if (named("quantization"))
    console.table(await call("quantizationFigures", { ddpm: await copyOfDdpm(), dinov2: await copyOfDinov2() }));
  if (named("start")) console.table(await startFigures(await call("onnxFiles")));
  const { device, rows } = await call("compare", settings);
  console.log(
    `${cpus().length} × ${cpus()[0]?.model}; Chromium ${page.context().browser()?.version()}; ${device.adapter}; ${device.profile} profile`,
  );
  if (rows.length)
    console.table(
      rows.map(({ name, peer, oursMs, peerMs, ratio }) => ({
        name,
        peer,
        "ours (ms)": rounded(oursMs),
        "peer (ms)": rounded(peerMs),
        ratio: rounded(ratio),
      })),
    );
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
