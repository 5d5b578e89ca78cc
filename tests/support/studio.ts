/** A visit to the built site, under a subfolder and its own security policy. A file's tests run in order, and share it. */
import { readFileSync } from "node:fs";
import axe from "axe-core";
import sharp from "sharp";
import { afterAll, beforeAll, expect } from "vitest";
import { launchOptions } from "../../scripts/browser.ts";
import { POLICY } from "../../vite.config.ts";
import { pixelsOf, serve, useBrowser } from "./site.ts";

export const PATIENCE = { timeout: 60_000 };
export const DESKTOP = { width: 1280, height: 800 };
export const PHONE = { width: 360, height: 740 };
export const MARKUP = "<img src=x onerror=alert(1)>";

/** The studio in one tab, as its user handles it. */
export class Tab {
  constructor(page) {
    this.page = page;
    this.view = page.locator(".view:not([hidden])");
    this.shelf = page.getByRole("dialog");
  }

  button(name, within = this.view) {
    return within.getByRole("button", { name, exact: true });
  }

  press(name, within = this.view) {
    return this.button(name, within).click();
  }

  open(name) {
    return this.page.getByRole("link", { name, exact: true }).click();
  }

  status(text) {
    return this.view.getByRole("status").filter({ hasText: text }).waitFor();
  }

  async type(name, value) {
    await this.view.locator(`[name=${name}]`).fill(value);
    await this.view.locator(`[name=${name}]`).blur();
  }

  param(name) {
    return new URL(this.page.url()).searchParams.get(name);
  }

  shown() {
    return pixelsOf(this.view.locator("canvas").first());
  }

  size() {
    return this.view
      .locator("canvas")
      .first()
      .evaluate(({ width, height }) => [width, height]);
  }

  /** The name or text of what has the focus. */
  focused() {
    return this.page.evaluate(() => {
      const { activeElement: own, body } = document;
      return own === body ? "nothing" : (own.ariaLabel ?? own.textContent.trim());
    });
  }

  /** Presses Tab until it gets there, as someone without a pointer must. */
  async tabTo(locator) {
    for (let presses = 0; presses < 150; presses++) {
      if (await locator.evaluate((own) => own === document.activeElement)) return;
      await this.page.keyboard.press("Tab");
    }
    throw new Error(`Tab never reaches ${locator}.`);
  }

  openShelf() {
    return this.press("Models", this.page);
  }

  async use(title) {
    await this.openShelf();
    await this.press(`Use ${title}`, this.shelf);
  }

  async lookUp(address) {
    await this.shelf.getByLabel("Repository or link").fill(address);
    await this.page.keyboard.press("Enter");
  }

  async download(button) {
    const [file] = await Promise.all([this.page.waitForEvent("download"), button.click()]);
    return Object.assign(readFileSync(await file.path()), { name: file.suggestedFilename() });
  }

  /** `type` is "drop" or "paste". */
  give(type, bytes, name = "file") {
    return this.page.evaluate(
      ([type, bytes, name]) => {
        const transfer = new DataTransfer();
        transfer.items.add(new File([Uint8Array.from(bytes)], name));
        const init = { dataTransfer: transfer, clipboardData: transfer, bubbles: true, cancelable: true };
        document.body.dispatchEvent(type === "drop" ? new DragEvent(type, init) : new ClipboardEvent(type, init));
      },
      [type, [...bytes], name],
    );
  }

  /** The keys of an IndexedDB store or, with `read`, what that function makes of its values in the page. */
  async stored(database, store, read) {
    const all = await this.page.evaluateHandle(
      async ([name, store, method]) => {
        const settled = (request) =>
          new Promise((resolve) => request.addEventListener("success", () => resolve(request.result)));
        const database = await settled(indexedDB.open(name));
        const found = await settled(database.transaction(store).objectStore(store)[method]());
        database.close();
        return found;
      },
      [database, store, read ? "getAll" : "getAllKeys"],
    );
    return read ? all.evaluate(read) : all.jsonValue();
  }

  /** As it is now, in light on a desktop and in dark on a phone. */
  async expectAccessible() {
    const { page } = this;
    await page.evaluate(axe.source);
    for (const [colorScheme, size] of [
      ["dark", PHONE],
      ["light", DESKTOP],
    ]) {
      await page.setViewportSize(size);
      await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
      const { violations } = await page.evaluate(() => window.axe.run());
      expect(violations.map(({ id, nodes }) => `${colorScheme}: ${id} at ${nodes[0].html}`)).toEqual([]);
      const overflow = (all) => all.map((own) => own.scrollWidth - own.clientWidth);
      expect(Math.max(...(await page.locator("html, dialog").evaluateAll(overflow)))).toBe(0);
    }
  }
}

export const rawPixels = (png) =>
  sharp(typeof png === "string" ? Buffer.from(png.split(",")[1], "base64") : png)
    .ensureAlpha()
    .raw()
    .toBuffer();

/** Counts the page's calls of `persist` in `window.persists`. */
function countPersists() {
  window.persists = 0;
  navigator.storage.persist = async () => ++window.persists < 0;
}

/** The visit fails if a page raises an error or breaks the policy. It can reach no host but this machine. */
export function useStudio(files = {}) {
  const newPage = useBrowser(launchOptions("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"));
  const faults = [];
  const visit = { requests: [] };

  function watch(page) {
    page.setDefaultTimeout(120_000);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
    return new Tab(page);
  }

  beforeAll(async () => {
    const headers = { "content-security-policy": POLICY };
    visit.site = await serve("dist", { base: "/some/folder/", headers, files: { "blank.html": "<html>", ...files } });
    visit.tab = watch(await newPage({ viewport: DESKTOP, permissions: ["clipboard-read", "clipboard-write"] }));
    const context = visit.tab.page.context();
    await context.addInitScript(countPersists);
    context.on("request", (request) => visit.requests.push(request.url()));
    visit.newTab = async () => watch(await context.newPage());
  });
  afterAll(async () => {
    await visit.site.close();
    expect(faults).toEqual([]);
    expect(visit.requests.filter((url) => !/^(blob:)?http:\/\/127\.0\.0\.1:/.test(url))).toEqual([]);
  });
  return visit;
}
