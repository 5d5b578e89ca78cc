/** What the benchmark's commands do alike with their pages. */
import { cpus } from "node:os";
import type { Page } from "playwright";
import type { InlineConfig } from "vite";
import { ISOLATION } from "../scripts/browser.ts";
import { NOTE } from "./case.ts";

/** For a page that imports this module. */
export const serverFor = (module: string, isolated = true): InlineConfig => ({
  optimizeDeps: { entries: [module, "src/workers/worker.ts"], exclude: ["onnxruntime-web"] },
  server: { headers: isolated ? ISOLATION : {} },
});

export function passOnNotes(page: Page): void {
  page.on("console", (message) => message.text().startsWith(NOTE) && console.log(message.text()));
}

export const machineOf = (page: Page): string =>
  `${cpus().length} × ${cpus()[0]?.model}; Chromium ${page.context().browser()?.version()}`;
