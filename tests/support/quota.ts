/** Gives the page's origin a real quota, which `navigator.storage.estimate()` does not report. */
import type { CDPSession } from "playwright";
import type { BrowserCommandContext } from "vitest/node";

/** An override lasts only as long as the session that made it. */
let session: CDPSession | undefined;

/** A browser command. A number of bytes also empties the origin's IndexedDB, and none lifts the quota. */
export async function setQuota({ context, page }: BrowserCommandContext, bytes?: number): Promise<void> {
  const { origin } = new URL(page.url());
  session ??= await context.newCDPSession(page);
  await session.send("Storage.overrideQuotaForOrigin", { origin, quotaSize: bytes });
  // IndexedDB goes by the room that it last heard of for half a minute, unless it is shut down.
  if (bytes !== undefined) await session.send("Storage.clearDataForOrigin", { origin, storageTypes: "indexeddb" });
}
