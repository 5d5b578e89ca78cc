/** What holds for the package's code, however an app serves it. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect } from "vitest";

export const scriptsIn = (requested) => requested.filter((name) => name.endsWith(".js"));

/** For a page that has the element, and has used the default pair. */
export function expectSmallDownload(folder, requested) {
  const scripts = scriptsIn(requested).map((name) => readFileSync(join(folder, name), "utf8"));
  const bytes = scripts.reduce((sum, script) => sum + gzipSync(script).length, 0);
  expect(scripts.filter((script) => script.includes("@compute"))).toHaveLength(1);
  expect(bytes).toBeLessThanOrEqual(80_000);
}

/**
 * For a page whose `engine` is global. `ssdd` takes chunks that take others. `dpc` refuses these options from inside
 * its chunk, and a second copy of the engine's error class would turn that refusal into INTERNAL.
 */
export async function expectOtherFamilyLoads(page, weightsUrl) {
  const found = await page.evaluate(async (weightsUrl) => {
    const { channels } = await engine.loadTokenizer(`${weightsUrl}ssdd/`);
    const dpc = await engine.loadGenerator(`${weightsUrl}dpc/`);
    return { channels, code: await dpc.generate({ steps: 3 }).catch(({ code }) => code) };
  }, weightsUrl);
  expect(found).toEqual({ channels: 16, code: "INVALID_OPTION" });
}
