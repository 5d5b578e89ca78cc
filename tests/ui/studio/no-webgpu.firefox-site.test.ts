/** The built site in the system's Firefox, with WebGPU off. Puppeteer can drive that build, and Playwright cannot. */
import { availableParallelism } from "node:os";
import puppeteer from "puppeteer-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { ISOLATION } from "../../../scripts/browser.ts";
import { POLICY } from "../../../vite.config.ts";
import { firefoxPath, PREFERENCES } from "../../support/firefox.ts";
import { serve } from "../../support/site.ts";
import { PATIENCE, rawPixels } from "../../support/studio.ts";

let browser;
beforeAll(async () => {
  const extraPrefsFirefox = { ...PREFERENCES, "dom.webgpu.enabled": false };
  browser = await puppeteer.launch({ browser: "firefox", executablePath: firefoxPath(), extraPrefsFirefox });
});
afterAll(() => browser.close());

const VIEW = ".view:not([hidden])";
const textOf = (page, selector) => page.$$eval(selector, (all) => all.map((own) => own.textContent).join());
/** A failure or a studio that never opens leaves no status, and then the whole page has to say why. */
const wholePage = (page) =>
  page.evaluate(() => `${location.href} (${document.readyState}): ${document.body.textContent}`);
const statusOf = async (page) => (await textOf(page, `${VIEW} [role=status]`)) || wholePage(page);
const status = (page) => expect.poll(() => statusOf(page), PATIENCE);
const press = (page, name) => page.locator(`${VIEW} ::-p-aria([name="${name}"][role="button"])`).click();
const shown = (page) => page.$eval(`${VIEW} canvas`, (canvas) => canvas.toDataURL());

test.each([
  ["a plain page", {}, false],
  ["an isolated page", ISOLATION, availableParallelism() > 1],
])(
  "on %s it draws a face on the CPU, another when asked, and the first again from its link",
  async (_, headers, helped) => {
    const site = await serve("dist", { headers: { "content-security-policy": POLICY, ...headers } });
    const page = await browser.newPage();
    onTestFinished(() => page.close().finally(site.close));
    await page.goto(site.url);
    await status(page).toMatch(/Drawn in/);
    const about = await textOf(page, ".device");
    expect([about.startsWith("Running on the CPU"), about.includes("threads")]).toEqual([true, helped]);
    const first = await shown(page);
    const link = await page.evaluate(() => location.href);
    expect(new Set(await rawPixels(first)).size).toBeGreaterThan(50);

    await press(page, "Generate");
    await expect.poll(() => shown(page), PATIENCE).not.toBe(first);
    await status(page).toMatch(/Drawn in/);
    await page.goto(link);
    await expect.poll(() => shown(page), PATIENCE).toBe(first);
  },
);
