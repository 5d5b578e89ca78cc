/** What Linux says of the browser's processes. A page's holds all of JavaScript's memory and none of the GPU's. */
import { readFileSync, writeFileSync } from "node:fs";
import type { BrowserCommandContext } from "vitest/node";

const before = new Map<number, number>();
const statusOf = (id: number, field: string): number =>
  1024 * Number(readFileSync(`/proc/${id}/status`, "utf8").match(`${field}:\\s*(\\d+)`)?.[1]);

async function processesOf({ context }: BrowserCommandContext, wanted: "renderer" | "GPU") {
  const session = await context.browser()?.newBrowserCDPSession();
  const { processInfo = [] } = (await session?.send("SystemInfo.getProcessInfo")) ?? {};
  return processInfo.filter(({ type }) => type === wanted);
}

/** A browser command: the GPU process's resident memory, which on a software adapter includes every buffer. */
export async function gpuProcessBytes(browser: BrowserCommandContext): Promise<number> {
  const [process] = await processesOf(browser, "GPU");
  if (!process) throw new Error("The browser has no GPU process.");
  return statusOf(process.id, "VmRSS");
}

/** A browser command: how far a page's resident memory has risen at most since the last call. */
export async function peakGrowth(browser: BrowserCommandContext): Promise<number> {
  const pages = await processesOf(browser, "renderer");
  const growths = pages.map(({ id }) => statusOf(id, "VmHWM") - (before.get(id) ?? Infinity));
  for (const { id } of pages) {
    writeFileSync(`/proc/${id}/clear_refs`, "5"); // Resets the peak.
    before.set(id, statusOf(id, "VmRSS"));
  }
  return Math.max(0, ...growths);
}
