/**
 * `npm run bench:recording`: the host's CPU time for one dispatch. The measurement is bundled first, as the package is,
 * because tsx names every closure each time that one is made, which costs more than what is measured.
 */
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "vite";

const outDir = mkdtempSync(join(tmpdir(), "smalti-recording-"));
try {
  await build({
    configFile: false,
    publicDir: false,
    logLevel: "error",
    ssr: { noExternal: true },
    build: {
      ssr: "bench/recording/measure.ts",
      outDir,
      rolldownOptions: { treeshake: false, output: { entryFileNames: "measure.mjs", codeSplitting: false } },
    },
  });
  await import(pathToFileURL(join(outDir, "measure.mjs")).href);
} finally {
  rmSync(outDir, { recursive: true });
}
