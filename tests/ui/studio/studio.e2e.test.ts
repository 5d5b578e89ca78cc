/** One visit to the built site, under a subfolder. The tests run in order, and share the page. */
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import axe from "axe-core";
import sharp from "sharp";
import { afterAll, beforeAll, expect, test } from "vitest";
import { PRESETS } from "../../../src/engine/generators/maskgit.ts";
import { POLICY } from "../../../vite.config.ts";
import { pixelsOf, serve, useBrowser } from "../../support/site.ts";

const newPage = useBrowser();
const faults = [];
const requests = [];
let site;
let page;
let first;

const view = () => page.locator(".view:not([hidden])");
const button = (name) => view().getByRole("button", { name, exact: true });
const status = (text) => view().getByRole("status").filter({ hasText: text }).waitFor();
const shown = () => pixelsOf(view().locator("canvas").first());
const open = (name) => page.getByRole("link", { name, exact: true }).click();

async function download(name) {
  const [file] = await Promise.all([page.waitForEvent("download"), button(name).click()]);
  return readFileSync(await file.path());
}

const give = (type, bytes, name = "file") =>
  page.evaluate(
    ([type, bytes, name]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([Uint8Array.from(bytes)], name));
      const init = { dataTransfer: transfer, clipboardData: transfer, bubbles: true, cancelable: true };
      document.body.dispatchEvent(type === "drop" ? new DragEvent(type, init) : new ClipboardEvent(type, init));
    },
    [type, [...bytes], name],
  );

beforeAll(async () => {
  site = await serve("dist", { base: "/some/folder/", headers: { "content-security-policy": POLICY } });
  page = await newPage();
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && faults.push(message.text()));
  page.context().on("request", (request) => requests.push(request.url()));
});
afterAll(() => site.close());

test("it generates on arrival, showing undecided tokens on the way", async () => {
  await page.goto(site.url);
  await view().locator("canvas + .undecided").first().waitFor();
  await status("Drawn in");
  expect(await view().locator(".undecided").count()).toBe(0);
  expect(await view().locator("canvas").first().getAttribute("width")).toBe("128");
  expect(page.url()).toMatch(/seed=\d+/);
});

test("the scrubber replays the steps", async () => {
  const finished = await shown();
  await view().getByRole("slider").press("Home");
  await view().locator(".undecided").first().waitFor();
  expect(await shown()).not.toBe(finished);
  await view().getByRole("slider").press("End");
  expect(await shown()).toBe(finished);
});

test("Stop works, and controls follow the model's declarations into the address", async () => {
  await button("Generate").click();
  await button("Stop").click();
  await status("Stopped.");
  await view().getByText("Advanced options").click();
  for (const [name, value] of [
    ["steps", "3"],
    ["count", "1"],
    ["seed", "5"],
  ]) {
    await view().locator(`[name=${name}]`).fill(value);
    await view().locator(`[name=${name}]`).blur();
  }
  await view().getByLabel("Hair").selectOption("red");
  await view().getByLabel("Style").selectOption("openPeeps");
  expect(await view().getByLabel("Hair").isDisabled()).toBe(true);
  await status("Drawn in");
  expect(new URL(page.url()).search).toBe("?v=1&model=maskgit&seed=5&count=1&condition.style=openPeeps&option.steps=3");
  first = { url: page.url(), pixels: await shown() };
});

test("a saved PNG holds the picture's bytes, and dropping it restores its settings", async () => {
  const png = await download("Download PNG");
  expect(await sharp(png).raw().toBuffer()).toEqual(
    await sharp(Buffer.from(first.pixels.split(",")[1], "base64"))
      .raw()
      .toBuffer(),
  );
  await button("Generate").click();
  await status("Drawn in");
  expect(await shown()).not.toBe(first.pixels);
  await give("drop", png);
  await page.waitForURL(first.url);
  await status("Drawn in");
  expect(await shown()).toBe(first.pixels);
});

test("a mask is painted by mouse, touch or keyboard, repainted and undone", async () => {
  await button("Edit").click();
  await status("Paint over");
  expect(await shown()).toBe(first.pixels);
  const painter = view().getByRole("application");
  const { x, y, width } = await painter.boundingBox();
  const touch = await page.context().newCDPSession(page);
  const strokes = [
    () => painter.press("Shift+ArrowLeft"),
    async () => {
      await touch.send("Input.dispatchTouchEvent", {
        type: "touchStart",
        touchPoints: [{ x: x + width / 2, y: y + width / 2 }],
      });
      await touch.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [] });
    },
    () =>
      painter.dragTo(painter, {
        sourcePosition: { x: width * 0.2, y: width * 0.2 },
        targetPosition: { x: width * 0.7, y: width * 0.7 },
        force: true,
      }),
  ];
  for (const [i, stroke] of strokes.entries()) {
    if (i > 0) await button("Undo").click();
    expect(await button("Repaint").isDisabled()).toBe(true);
    await stroke();
    await expect.poll(() => button("Repaint").isEnabled(), { timeout: 10_000 }).toBe(true);
  }
  await button("Repaint").click();
  await status("Repainted.");
  expect(await shown()).not.toBe(first.pixels);
  await button("Undo").click();
  expect(await shown()).toBe(first.pixels);
});

test("a dropped photograph shows its tokens, reconstruction, bits and PSNR, and the tokens reopen", async () => {
  await open("Compare");
  await status("Times include");
  expect(await view().locator(".card").innerText()).toMatch(/MaskGIT[\s\S]*Time\s+[\d.]+ s\s+Network calls\s+\d+/);
  const photograph = await sharp("public/icon-512.png").resize(400, 200).jpeg().toBuffer();
  await give("drop", photograph);
  await status("Tokenized");
  expect(await view().locator("dl").innerText()).toMatch(
    /128 × 64\s+Tokens\s+16 × 8\s+Size\s+1,408 bits\s+PSNR\s+\d\d\.\d dB/,
  );
  expect(await view().locator("figcaption").allInnerTexts()).toEqual(["Original", "Tokens", "Reconstruction", "Error"]);
  const reconstruction = () => pixelsOf(view().getByRole("img", { name: "Reconstruction" }));
  const before = await reconstruction();
  await view()
    .getByLabel("Choose a picture or token file")
    .setInputFiles({ name: "saved.json", mimeType: "application/json", buffer: await download("Save tokens") });
  await status("saved tokens");
  expect(await reconstruction()).toBe(before);
});

test("a pasted file that is no picture gets a message, its name stays text, and nothing is lost", async () => {
  await give("paste", Buffer.from("hello"), "<img src=x>.png");
  expect(await view().getByRole("alert").innerText()).toMatch(/^"<img src=x>.png" is not a picture/);
  expect(await view().locator(".card").count()).toBe(1);
});

test.each([
  ["light", 1200],
  ["dark", 360],
])("in %s at %i px, no view has an axe violation or scrolls sideways", async (colorScheme, width) => {
  await page.setViewportSize({ width, height: 800 });
  await page.emulateMedia({ colorScheme, reducedMotion: "reduce" });
  await page.evaluate(axe.source);
  await page.locator("details").evaluateAll((all) => all.map((details) => details.setAttribute("open", "")));
  for (const name of ["Generate", "Edit", "Tokenize", "Compare"]) {
    await open(name);
    const { violations } = await page.evaluate(() => window.axe.run());
    expect(violations.map(({ id, nodes }) => `${name}: ${id} at ${nodes[0].html}`)).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
  }
});

test("a preset, a flag and a choice go into the address, and an option that they rule out leaves it", async () => {
  const options = () => [...new URL(page.url()).searchParams].filter(([key]) => key.startsWith("option.")).join(" ");
  await open("Generate");
  await view().getByLabel("Preset").selectOption("quality");
  expect(options()).toBe(
    Object.entries(PRESETS.quality)
      .map(([name, value]) => `option.${name},${value}`)
      .join(" "),
  );
  await view().getByLabel("Preset").selectOption("standard");
  expect(await view().locator("[name=rho]").count()).toBe(0);
  await view().locator("[name=schedule]").selectOption("1-t^rho");
  await view().locator("[name=rho]").fill("2");
  await view().locator("[name=momentum]").check();
  expect(options()).toBe("option.schedule,1-t^rho option.rho,2 option.momentum,true");
  await view().locator("[name=schedule]").selectOption("linear");
  expect([options(), await view().getByLabel("Preset").inputValue()]).toEqual([
    "option.schedule,linear option.momentum,true",
    "custom",
  ]);
});

test("another method downloads when it is chosen, and brings its own controls", async () => {
  const fetched = () => site.requested.filter((name) => /vq-lcmd.*safetensors/.test(name)).length;
  expect(fetched()).toBe(0);
  await view().getByLabel("Method").selectOption("vq-lcmd");
  await view().locator("[name=sampler]").selectOption("ddim");
  await view().locator("[name=steps]").fill("2");
  await view().locator("[name=steps]").blur();
  await view().locator(".scrubber").getByText("Step 2 of 2").waitFor();
  expect([fetched(), await view().locator("[name=momentum]").count()]).toEqual([1, 0]);
});

test("the fill order shows each token's step, for a grid and for a line", async () => {
  const steps = () => view().locator(".order text").allTextContents();
  await view().getByLabel("Show fill order").check();
  await view().getByLabel("Method").selectOption("lpd");
  await view().locator("[name=steps]").fill("3");
  await view().locator("[name=steps]").blur();
  await view().locator(".scrubber").getByText("Step 3 of 3").waitFor();
  await status("Drawn in");
  expect((await steps()).reduce((counts, step) => counts.with(step - 1, counts[step - 1] + 1), [0, 0, 0])).toEqual([
    1, 27, 36,
  ]);
  await view().getByLabel("Method").selectOption("d-ar");
  await view().locator(".scrubber").getByText("Step 32 of 32").waitFor();
  await status("Drawn in");
  expect(await steps()).toEqual(Array.from({ length: 32 }, (_, i) => `${i + 1}`));
  await view().getByLabel("Show fill order").uncheck();
});

test("D-AR keeps a picture's layout, and the default method stands in for the edits that it lacks", async () => {
  await button("Edit").click();
  await status("Paint over");
  await view().getByText("MaskGIT stands in for D-AR in repainting").waitFor();
  const before = await shown();
  await button("Keep the layout").click();
  await status("Redrawn on its layout.");
  expect(await view().locator("canvas").first().getAttribute("width")).toBe("64"); // The stand-in draws 128.
  expect(await shown()).not.toBe(before);
});

test("Compare runs several methods, and Tokenize a line of tokens", async () => {
  await open("Compare");
  await view().getByLabel("Checkerboard").check();
  await expect
    .poll(() => view().locator(".card").last().innerText(), { timeout: 120_000 })
    .toMatch(/^Checkerboard[\s\S]*calls\s+\d+/);
  await give("drop", readFileSync("public/icon-192.png"));
  await view().getByLabel("GRIT-VQ").uncheck();
  await view().getByLabel("D-AR tokenizer").check();
  await view().getByText("288 bits").waitFor();
  expect(await view().locator("dl").innerText()).toMatch(/64 × 64\s+Tokens\s+32 × 1/);
});

test("Tokenize shows continuous tokens and a decoder's options, and the tokens reopen", async () => {
  await view().getByLabel("D-AR tokenizer").uncheck();
  await view()
    .getByRole("checkbox", { name: /^ε-VAE/ })
    .check();
  await view()
    .getByText(/^\d+ × \d+ × 16$/)
    .waitFor();
  const drawn = () => pixelsOf(view().getByRole("img", { name: "Reconstruction" }));
  const before = await drawn();
  await view().getByLabel("Seed").fill("4");
  await view().getByLabel("Seed").blur();
  await expect.poll(drawn, { timeout: 60_000 }).not.toBe(before);
  const reseeded = await drawn();
  await give("drop", await download("Save tokens"));
  await status("Drawn from the saved tokens.");
  expect(await drawn()).toBe(reseeded);
});

test("RVQ's slider trades bits for quality, and MVQ redraws a code under a new mask", async () => {
  const tick = (name, checked) => view().getByRole("checkbox", { name }).setChecked(checked);
  const decibels = async () => Number(/PSNR\s+([\d.]+)/.exec(await view().locator("dl").innerText())[1]);
  await tick(/^ε-VAE/, false);
  await tick(/^RVQ/, true);
  await give("drop", await sharp("public/icon-192.png").resize(32).png().toBuffer());
  await view().getByText("4 × 4 × 8").waitFor();
  const full = await decibels();
  await view()
    .getByRole("slider", { name: /^Depth/ })
    .press("Home");
  await view().locator("dd", { hasText: "128 bits" }).waitFor();
  expect([(await decibels()) < full, await view().locator(".rates circle").count()]).toEqual([true, 8]);

  await tick(/^RVQ/, false);
  await tick(/^MVQ/, true);
  await view().getByText("63 bits").waitFor();
  const drawn = () => pixelsOf(view().getByRole("img", { name: "Reconstruction" }));
  const before = await drawn();
  await button("New mask").click();
  await status("Drawn with a new mask.");
  expect(await drawn()).not.toBe(before);
});

test("the gallery denoises a picture, and finds those like it", async () => {
  const item = page.locator(".gallery li").first();
  const tools = page.locator("smalti-gallery-tools");
  await item.getByRole("button", { name: "Denoise" }).click();
  const [noised, denoised] = ["Noised", "Denoised"].map((name) => tools.getByRole("img", { name, exact: true }));
  expect(await pixelsOf(noised)).not.toBe(await pixelsOf(denoised));
  await item.getByRole("button", { name: "Find similar" }).click();
  const captions = tools.getByText(/^Similarity/);
  await captions.first().waitFor();
  const scores = (await captions.allTextContents()).map((text) => Number(text.split(" ")[1]));
  expect(scores).toEqual(scores.toSorted((a, b) => b - a));
  expect(scores).toHaveLength(3);
  await tools.getByRole("button", { name: "Close" }).click();
  await tools.waitFor({ state: "detached" });
});

test("a folder from the training command shows its size and licence, opens, and its text stays text", async () => {
  const folder = mkdtempSync(join(tmpdir(), "smalti-"));
  const markup = "<img src=x onerror=alert(1)>";
  cpSync("public/weights/fashion", folder, { recursive: true });
  const manifest = readFileSync(`${folder}/manifest.json`, "utf8");
  writeFileSync(`${folder}/manifest.json`, manifest.replace('"bag"', `"${markup}"`).replace('"MIT"', `"${markup}"`));
  const panel = page.locator("smalti-other-models");
  await panel.locator("details").evaluate((details) => details.toggleAttribute("open", true));
  await panel.locator("[webkitdirectory]").setInputFiles(folder);
  await panel.getByText(markup).waitFor();
  expect(await panel.locator("dd").first().textContent()).toBe("2.4 MB");
  await panel.getByRole("button", { name: "Open", exact: true }).click();
  await view().locator("[name=class]").selectOption(markup);
  await status("Drawn in");
  expect(await view().locator("canvas").first().getAttribute("width")).toBe("32");
  expect(await page.locator("main img").count()).toBe(0);
  await panel.getByRole("button", { name: /^Close/ }).click();
  expect(page.url()).toContain("model=maskgit");
  rmSync(folder, { recursive: true });
});

test("a signed address opens, and its signature is in no link, saved PNG or text", async () => {
  const panel = page.locator("smalti-other-models");
  await panel.locator("[name=address]").fill(`${site.url}weights/fashion/manifest.json?sig=s3cr3t`);
  await panel.getByRole("button", { name: "Check" }).click();
  await panel.getByRole("button", { name: "Download and open" }).click();
  await view().locator("[name=class]").waitFor();
  await status("Drawn in");
  expect(requests).toContain(`${site.url}weights/fashion/tokenizer/model.safetensors?sig=s3cr3t`);
  for (const text of [page.url(), (await download("Download PNG")).toString("latin1"), await page.content()]) {
    expect(text).toContain("fashion");
    expect(text).not.toContain("s3cr3t");
  }
  await panel.getByRole("button", { name: /^Close/ }).click();
});

test("a link cannot load a foreign model", async () => {
  await page.goto(`${site.url}?model=${encodeURIComponent(`${site.url}foreign/`)}#tokenize`);
  expect(await page.getByRole("alert").innerText()).toMatch(/does not have/);
  expect(site.requested.filter((name) => name.includes("foreign"))).toEqual([]);
});

test("the app is installable, and its storage panel removes and downloads models", async () => {
  const session = await page.context().newCDPSession(page);
  const { installabilityErrors } = await session.send("Page.getInstallabilityErrors");
  expect(installabilityErrors.filter(({ errorId }) => errorId !== "in-incognito")).toEqual([]);
  await page.getByText("Storage", { exact: true }).click();
  const downloads = () => site.requested.filter((name) => name === "weights/maskgit/model.safetensors").length;
  await page.getByRole("button", { name: "Remove MaskGIT" }).click();
  expect(downloads()).toBe(1);
  await page.getByRole("button", { name: "Download MaskGIT" }).click();
  await page.getByRole("button", { name: "Remove MaskGIT" }).waitFor();
  expect(downloads()).toBe(2);
});

const servedVersion = () =>
  page.evaluate(async () => (await (await fetch("weights/maskgit/manifest.json")).json()).version);

test("a new release's weights stay unused until the user updates the code", async () => {
  const manifest = JSON.parse(readFileSync("dist/weights/maskgit/manifest.json", "utf8"));
  site.files["weights/maskgit/manifest.json"] = JSON.stringify({ ...manifest, version: 2 });
  site.files["sw.js"] = readFileSync("dist/sw.js", "utf8").replace(/(maskgit\/manifest.json",revision:")/, "$1new");
  await page.reload();
  await page.evaluate(async () => void (await (await navigator.serviceWorker.ready).update()));
  await page.getByRole("button", { name: "Update and reload" }).waitFor();
  expect(await servedVersion()).toBe(1);
});

test("with the server gone, a link redraws its picture and the gallery is still there", async () => {
  await site.close();
  await page.goto(first.url);
  await status("Drawn in");
  expect(await shown()).toBe(first.pixels);
  const kept = await page.locator(".gallery li").count();
  expect(kept).toBeGreaterThanOrEqual(4);
  await page.getByRole("button", { name: "Remove", exact: true }).first().click();
  await expect.poll(() => page.locator(".gallery li").count(), { timeout: 10_000 }).toBe(kept - 1);
});

test("accepting the update brings the new release, and a stored model opens though its new manifest cannot", async () => {
  await Promise.all([page.waitForEvent("load"), page.getByRole("button", { name: "Update and reload" }).click()]);
  expect(await servedVersion()).toBe(2);
  await status("Drawn in");
  expect(await shown()).toBe(first.pixels);
});

test("the page can delete the gallery's and the cache's databases", async () => {
  const deleted = (name) =>
    new Promise((resolve) => indexedDB.deleteDatabase(name).addEventListener("success", () => resolve(name)));
  for (const name of ["smalti-gallery", "smalti-cache-v1"]) expect(await page.evaluate(deleted, name)).toBe(name);
});

test("the visit raised no error and contacted no other host", () => {
  expect(faults).toEqual([]);
  expect(requests.filter((url) => !url.replace("blob:", "").startsWith(new URL(site.url).origin))).toEqual([]);
});
