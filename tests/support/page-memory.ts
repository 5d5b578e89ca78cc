/** What Linux says of the page's own process, which holds all of JavaScript's memory and none of the GPU's. */
import { readFileSync, writeFileSync } from "node:fs";
import type { BrowserCommandContext } from "vitest/node";

const before = new Map<number, number>();
const statusOf = (id: number, field: string): number =>
  1024 * Number(readFileSync(`/proc/${id}/status`, "utf8").match(`${field}:\\s*(\\d+)`)?.[1]);

/** A browser command: how far resident memory has risen at most since the last call. */
export async function peakGrowth({ context }: BrowserCommandContext): Promise<number> {
  const session = await context.browser()?.newBrowserCDPSession();
  const { processInfo = [] } = (await session?.send("SystemInfo.getProcessInfo")) ?? {};
  const pages = processInfo.filter(({ type }) => type === "renderer");
  const growths = pages.map(({ id }) => statusOf(id, "VmHWM") - (before.get(id) ?? Infinity));
  for (const { id } of pages) {
    writeFileSync(`/proc/${id}/clear_refs`, "5"); // Resets the peak.
    before.set(id, statusOf(id, "VmRSS"));
  }
  return Math.max(0, ...growths);
}
