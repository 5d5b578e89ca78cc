/** A first visit: generating, editing, and then the installed app. */
import { readFileSync } from "node:fs";
import { beforeAll, describe, expect, test } from "vitest";
import { PRESETS } from "../../../src/engine/generators/maskgit.ts";
import { DESKTOP, PATIENCE, PHONE, rawPixels, useStudio } from "../../support/studio.ts";

const visit = useStudio();
let site;
let tab;
let page;
let view;
let first;

const weightsFetched = () => site.requested.filter((name) => name.endsWith(".safetensors"));

beforeAll(() => {
  ({ site, tab } = visit);
  ({ page, view } = tab);
});

describe("Generate", () => {
  test("says that it is starting, and then draws a face from the default pair alone", async () => {
    expect(await (await fetch(site.url)).text()).toMatch(/role="status">Starting the engine/);
    await page.goto(site.url);
    await tab.press("Generate"); // While the model is still loading.
    await view.locator("canvas + .undecided").first().waitFor();
    await tab.status("Drawn in");
    expect(await view.locator(".undecided").count()).toBe(0);
    expect(await tab.size()).toEqual([256, 256]);
    expect(page.url()).toMatch(/seed=\d+/);
    expect(weightsFetched().sort()).toEqual(["grit-vq", "maskgit"].map((id) => `weights/${id}/model.safetensors`));
  });

  test("the scrubber replays the steps", async () => {
    const finished = await tab.shown();
    await view.getByRole("slider").press("Home");
    await view.locator(".undecided").first().waitFor();
    expect(await tab.shown()).not.toBe(finished);
    await view.getByRole("slider").press("End");
    expect(await tab.shown()).toBe(finished);
  });

  test.each([DESKTOP, PHONE])("at %o, the picture, its progress and Stop stay in view", async (size) => {
    await page.setViewportSize(size);
    await view.locator("details").evaluateAll((all) => all.map((details) => details.setAttribute("open", "")));
    await tab.press("Redraw this seed"); // The last of the controls.
    const parts = await view.locator(".picture, progress, .activity button").evaluateAll((all) =>
      all.map((own) => {
        const { left, top, width, height } = own.getBoundingClientRect();
        const ends = [top + 2, top + height - 2].map((y) => document.elementFromPoint(left + width / 2, y));
        return scrollY > 0 && ends.every((end) => own.contains(end));
      }),
    );
    expect(parts).toEqual([true, true, true]);
    await tab.button("Stop").press("Enter");
    await tab.status("Stopped.");
    expect(await tab.focused()).toMatch(/^Generate/);
    await page.setViewportSize(DESKTOP);
  });

  test("controls follow the model's declarations into the address", async () => {
    await tab.type("steps", "3");
    await tab.type("seed", "5");
    await view.locator("[name=hair]").selectOption("red");
    await view.locator("[name=style]").selectOption("openPeeps");
    expect(await view.locator("[name=hair]").isDisabled()).toBe(true);
    await tab.status("Drawn in");
    expect(new URL(page.url()).search).toBe(
      "?v=1&model=maskgit&seed=5&count=1&condition.style=openPeeps&option.steps=3",
    );
    first = { url: page.url(), pixels: await tab.shown() };
    await tab.expectAccessible();
  });

  test("Ctrl+Enter draws another, and Back and Forward show each without drawing it again", async () => {
    await page.keyboard.press("Control+Enter");
    await page.waitForURL((url) => url.href !== first.url);
    await tab.status("Drawn in");
    const second = await tab.shown();
    expect(second).not.toBe(first.pixels);
    await page.goBack();
    await tab.status("Drawn earlier");
    expect([page.url(), await tab.shown()]).toEqual([first.url, first.pixels]);
    await page.goForward();
    await expect.poll(() => tab.shown(), PATIENCE).toBe(second);
    await page.goBack();
    await expect.poll(() => tab.shown(), PATIENCE).toBe(first.pixels);
  });

  test("a picture and its link can be copied", async () => {
    await tab.press("Copy link");
    await page.getByText("Link copied.").waitFor();
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(first.url);
    await tab.press("Copy picture");
    await page.getByText("Picture copied.").waitFor();
    const copied = await page.evaluate(async () => {
      const [item] = await navigator.clipboard.read();
      return [...(await (await item.getType("image/png")).bytes())];
    });
    expect(await rawPixels(Buffer.from(copied))).toEqual(await rawPixels(first.pixels));
  });

  test("a saved PNG holds the picture's bytes, and dropping it restores its settings", async () => {
    const png = await tab.download(tab.button("Save"));
    expect(png.name).toMatch(/^smalti-style-openpeeps-[0-9a-f]{16}\.png$/);
    expect(await rawPixels(png)).toEqual(await rawPixels(first.pixels));
    await tab.type("count", "2");
    await tab.status("Drawn in");
    await view.locator(".choice").last().click();
    expect((await tab.download(tab.button("Save"))).name).not.toBe(png.name);
    await tab.give("drop", png);
    await page.waitForURL(first.url);
    await tab.status("Drawn in");
    expect(await tab.shown()).toBe(first.pixels);
  });
});

describe("Edit", () => {
  const painter = () => view.getByRole("application");
  const canRepaint = () => tab.button("Repaint").isEnabled();
  let repainted;

  test("a mask is painted by mouse, touch or keyboard, and repainted", async () => {
    await tab.press("Edit");
    await tab.status("Paint over");
    expect([await tab.shown(), await tab.focused()]).toEqual([first.pixels, "Edit"]);
    const { x, y, width } = await painter().boundingBox();
    const touch = await page.context().newCDPSession(page);
    const at = (share) => ({ x: width * share, y: width * share });
    const strokes = [
      () => painter().press("Shift+ArrowLeft"),
      async () => {
        const touchPoints = [{ x: x + width / 2, y: y + width / 2 }];
        await touch.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints });
        await touch.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] });
      },
      () => painter().dragTo(painter(), { sourcePosition: at(0.2), targetPosition: at(0.7), force: true }),
    ];
    for (const [i, stroke] of strokes.entries()) {
      if (i > 0) await tab.press("Undo");
      expect(await canRepaint()).toBe(false);
      await stroke();
      await expect.poll(canRepaint, PATIENCE).toBe(true);
    }
    expect(await page.evaluate("persists")).toBe(0);
    await tab.button("Repaint").press("Enter");
    await tab.status("Repainted.");
    repainted = await tab.shown();
    expect(repainted).not.toBe(first.pixels);
    expect([await tab.focused(), await page.evaluate("persists")]).toEqual(["Repaint", 1]);
  });

  test("it shows before and after, and undoes and redoes by keys", async () => {
    await tab.press("Before and after");
    const before = view.getByRole("img", { name: "The picture before the edit" });
    expect(await before.evaluate((canvas) => canvas.toDataURL())).toBe(first.pixels);
    await tab.expectAccessible();
    await page.keyboard.press("Control+z");
    expect([await tab.shown(), await canRepaint()]).toEqual([first.pixels, true]);
    await page.keyboard.press("Control+Shift+z");
    expect([await tab.shown(), await tab.button("Redo").isEnabled()]).toEqual([repainted, false]);
  });

  test("an arrow key among the attributes changes nothing until it is confirmed", async () => {
    await view.getByLabel("New value").press("ArrowDown");
    await view.getByLabel("Edited with").press("ArrowDown");
    expect([await view.getByRole("status").innerText(), weightsFetched().length]).toEqual(["Repainted.", 2]);
    await view.getByLabel("Edited with").press("ArrowUp");
  });

  test("it keeps its own model when Generate's changes, and its picture and mask on a reload", async () => {
    await page.goto(`${first.url.replace("maskgit", "fashion")}#edit`);
    await tab.status("Paint over");
    expect([await tab.shown(), await view.getByLabel("Edited with").inputValue()]).toEqual([repainted, "maskgit"]);
    await view.locator("[name=attribute]").selectOption("background");
    await tab.press("Change it");
    await tab.status("Changed.");
    expect(await tab.size()).toEqual([256, 256]);
    await painter().press("Space");
    const isMasked = (drafts) => drafts.some(({ contents }) => contents.state.mask.data.includes(255));
    await expect.poll(() => tab.stored("smalti-studio", "drafts", isMasked), PATIENCE).toBe(true);
    await page.reload();
    await expect.poll(canRepaint, PATIENCE).toBe(true);
  });

  test("it takes up a newly drawn picture with the model that drew it, and Undo brings back the other", async () => {
    await tab.open("Generate");
    await tab.status(/Drawn in .* cannot draw the chosen style/);
    const drawn = await tab.shown();
    await page.reload();
    await tab.status("Drawn earlier");
    await tab.open("Edit");
    await expect.poll(() => tab.shown(), PATIENCE).toBe(drawn);
    expect(await view.getByLabel("Edited with").inputValue()).toBe("fashion");
    await tab.press("Undo");
    expect([await tab.size(), await view.getByLabel("Edited with").inputValue()]).toEqual([[256, 256], "maskgit"]);
  });
});

describe("choosing a method", () => {
  test("it downloads then, keeps the attributes that both have, and brings its own controls", async () => {
    await tab.use("LPD");
    await view.locator("[name=repulsion]").waitFor({ state: "attached" });
    await tab.status("Drawn in");
    expect(await view.locator("[name=style]").inputValue()).toBe("openPeeps");
    expect(await view.locator("[name=momentum]").count()).toBe(0);
    expect(weightsFetched().filter((name) => name.includes("lpd"))).toHaveLength(1);
  });

  test("a preset, a flag and a choice go into the address, and an option that they rule out leaves it", async () => {
    const options = () => [...new URL(page.url()).searchParams].filter(([key]) => key.startsWith("option.")).join(" ");
    await tab.use("MaskGIT");
    await view.getByText("Advanced options").click();
    await view.getByLabel("Preset").selectOption("quality");
    expect(options()).toBe(
      Object.entries(PRESETS.quality)
        .map(([name, value]) => `option.${name},${value}`)
        .join(" "),
    );
    await view.getByLabel("Preset").selectOption("standard");
    expect(await view.locator("[name=rho]").count()).toBe(0);
    await view.locator("[name=schedule]").selectOption("1-t^rho");
    await view.locator("[name=rho]").fill("2");
    await view.locator("[name=momentum]").check();
    expect(options()).toBe("option.schedule,1-t^rho option.rho,2 option.momentum,true");
    await view.locator("[name=schedule]").selectOption("linear");
    expect([options(), await view.getByLabel("Preset").inputValue()]).toEqual([
      "option.schedule,linear option.momentum,true",
      "custom",
    ]);
    await tab.open("Gallery");
  });
});

describe("the installed app", () => {
  const servedVersion = () =>
    page.evaluate(async () => (await (await fetch("weights/maskgit/manifest.json")).json()).version);
  let other;

  test("it is installable", async () => {
    const session = await page.context().newCDPSession(page);
    const { installabilityErrors } = await session.send("Page.getInstallabilityErrors");
    expect(installabilityErrors.filter(({ errorId }) => errorId !== "in-incognito")).toEqual([]);
  });

  test("its storage removes a model with the parts that only it uses, and downloads one", async () => {
    const stored = async () => (await tab.shelf.getByRole("button", { name: /^Remove / }).all()).length;
    const isStored = (title) => tab.button(`Remove ${title}`, tab.shelf).isVisible();
    await tab.openShelf();
    await tab.shelf.getByText("Storage", { exact: true }).click();
    expect(await stored()).toBe(5);
    await tab.button("Remove Fashion", tab.shelf).dblclick({ delay: 200 });
    await expect.poll(stored, PATIENCE).toBe(3);
    await tab.press("Remove MaskGIT", tab.shelf);
    await expect.poll(stored, PATIENCE).toBe(2);
    expect([await isStored("GRIT-VQ"), await tab.focused()]).toEqual([true, "Storage"]); // LPD still needs it.
    await tab.shelf.getByText("Store others").click();
    await tab.press("Download MaskGIT", tab.shelf);
    await expect.poll(() => isStored("MaskGIT"), PATIENCE).toBe(true);
    expect(weightsFetched().filter((name) => name.includes("maskgit"))).toHaveLength(2);
    await tab.expectAccessible();
  });

  test("a new release's weights stay unused until the user updates the code", async () => {
    const manifest = JSON.parse(readFileSync("dist/weights/maskgit/manifest.json", "utf8"));
    site.files["weights/maskgit/manifest.json"] = JSON.stringify({ ...manifest, version: 2 });
    site.files["sw.js"] = readFileSync("dist/sw.js", "utf8").replace(/(","url":"weights\/maskgit\/manifest)/, "new$1");
    await page.reload();
    await page.evaluate(async () => void (await (await navigator.serviceWorker.ready).update()));
    await tab.button("Update and reload", page).waitFor();
    expect(await servedVersion()).toBe(1);
  });

  test("nothing of the CPU's code was downloaded, by the page or by its service worker", () => {
    expect(site.requested.join()).toMatch(/chunks\/generators-small/);
    expect(site.requested.join()).not.toMatch(/chunks\/(cpu|wasm)-/);
  });

  test("with the server gone, a link redraws its picture and the gallery is still there", async () => {
    await site.close();
    await page.goto(first.url);
    await tab.status("Drawn in");
    expect(await tab.shown()).toBe(first.pixels);
    other = await visit.newTab();
    await other.page.goto(`${site.url}#gallery`);
    await expect.poll(() => other.view.locator(".gallery li").count(), PATIENCE).toBeGreaterThanOrEqual(4);
  });

  test("an update reloads only the tab that asks, and a stored model opens though its new manifest cannot", async () => {
    await other.button("Update and reload", other.page).waitFor();
    await other.page.evaluate("window.unsaved = true");
    await Promise.all([page.waitForEvent("load"), tab.press("Update and reload", page)]);
    expect(await servedVersion()).toBe(2);
    await tab.status("Drawn earlier");
    await view.getByText("Advanced options").click();
    await tab.press("Redraw this seed");
    await tab.status("Drawn in");
    expect(await tab.shown()).toBe(first.pixels);
    await other.button("Reload", other.page).waitFor();
    expect(await other.page.evaluate("window.unsaved")).toBe(true);
  });

  test("the page can delete each of its databases", async () => {
    const deleted = (name) =>
      new Promise((resolve) => indexedDB.deleteDatabase(name).addEventListener("success", () => resolve(name)));
    for (const name of ["smalti-gallery", "smalti-studio", "smalti-cache-v1"])
      expect(await page.evaluate(deleted, name)).toBe(name);
  });
});
