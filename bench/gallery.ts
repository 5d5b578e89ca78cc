/** How long a gallery of many large pictures takes to open in the built site, and how much memory. It needs Linux. */
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type BrowserContext, chromium } from "playwright";
import { build, preview } from "vite";
import { launchOptions } from "../scripts/browser.ts";
import { pngBytes } from "../src/ui/studio/files/png.ts";
import { thumbnailOf } from "../src/ui/studio/files/thumbnail.ts";
import { median } from "./case.ts";
import type { Figures } from "./picture.ts";

const COUNT = 2000;
const SIDE = 1024;
const VISITS = 5;

/** A gradient under noise, which packs about as badly as a photograph. */
function grainyPicture() {
  const level = (at: number): number => (at % 4 === 3 ? 255 : (at % (4 * SIDE)) / 20 + 48 * Math.random());
  return { width: SIDE, height: SIDE, data: new Uint8ClampedArray(4 * SIDE * SIDE).map((_, at) => level(at)) };
}

/** Writes the records that the studio would, all of one picture. */
function fill(): string {
  const picture = grainyPicture();
  const [png, thumbnail] = [picture, thumbnailOf(picture)].map((own) => Buffer.from(pngBytes(own)).toString("base64"));
  return `(async () => {
    const [png, thumbnail] = ["${png}", "${thumbnail}"].map((text) => Uint8Array.fromBase64(text));
    const opening = indexedDB.open("smalti-gallery");
    await new Promise((resolve) => (opening.onsuccess = resolve));
    for (let i = 0; i < ${COUNT}; i++) {
      const transaction = opening.result.transaction(["entries", "files"], "readwrite");
      const entry = { version: 2, id: "" + i, created: i, label: "" + i, width: ${SIDE}, height: ${SIDE}, thumbnail };
      transaction.objectStore("entries").put(entry, entry.id);
      transaction.objectStore("files").put(png, entry.id);
      await new Promise((resolve) => (transaction.oncomplete = resolve));
    }
  })()`;
}

/** Evaluates to the time since navigation began. */
const OPENED = `(async () => {
  const isOpen = () => document.querySelector(".gallery img") || document.body?.innerText.includes("will be here");
  while (!isOpen()) await new Promise(requestAnimationFrame);
  await Promise.all([...document.querySelectorAll(".gallery img")].map((image) => image.decode()));
  return performance.now();
})()`;

/** Over all of the browser's processes, with each shared page counted once. */
async function megabytesOf(context: BrowserContext): Promise<number> {
  const session = await context.browser()?.newBrowserCDPSession();
  const { processInfo = [] } = (await session?.send("SystemInfo.getProcessInfo")) ?? {};
  const kibibytes = processInfo.map(({ id }) =>
    Number(readFileSync(`/proc/${id}/smaps_rollup`, "utf8").match(/^Pss:\s*(\d+)/m)?.[1]),
  );
  return (1024 * kibibytes.reduce((sum, own) => sum + own, 0)) / 1e6;
}

/** Each visit is by a browser that has just started. */
export async function galleryFigures(): Promise<Figures[]> {
  const folder = mkdtempSync(join(tmpdir(), "smalti-gallery-"));
  const config = { logLevel: "error", build: { outDir: join(folder, "site") }, preview: { port: 0 } } as const;
  await build(config);
  const server = await preview(config);
  async function visit(afterwards = ""): Promise<[milliseconds: number, megabytes: number]> {
    const context = await chromium.launchPersistentContext(join(folder, "profile"), launchOptions());
    const page = await context.newPage();
    await page.goto(`${server.resolvedUrls?.local[0]}#gallery`, { waitUntil: "commit" });
    const figures: [number, number] = [await page.evaluate<number>(OPENED), await megabytesOf(context)];
    await page.evaluate(afterwards);
    await context.close();
    return figures;
  }
  const figures: Figures[] = [];
  for (const pictures of [0, COUNT]) {
    await visit(pictures ? fill() : "navigator.serviceWorker.ready.then(() => {})");
    const visits: [number, number][] = [];
    while (visits.length < VISITS) visits.push(await visit());
    figures.push({
      pictures,
      "until the thumbnails show (ms)": Math.round(median(visits.map(([time]) => time))),
      "the whole browser (MB)": Math.round(median(visits.map(([, memory]) => memory))),
    });
  }
  await server.close();
  rmSync(folder, { recursive: true });
  return figures;
}
