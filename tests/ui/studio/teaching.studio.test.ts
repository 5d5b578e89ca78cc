/** The views that show how the methods work. */
import { readFileSync } from "node:fs";
import sharp from "sharp";
import { beforeAll, describe, expect, test } from "vitest";
import { pixelsOf } from "../../support/site.ts";
import { MARKUP, PATIENCE, rawPixels, useStudio } from "../../support/studio.ts";

const visit = useStudio();
let tab;
let page;
let view;

const titles = () => view.locator(".card h2").allInnerTexts();
const tick = (name, checked = true) => view.getByRole("checkbox", { name }).setChecked(checked);

beforeAll(() => {
  ({ tab } = visit);
  ({ page, view } = tab);
});

describe("Compare", () => {
  const pictures = () => view.locator("canvas").evaluateAll((all) => all.map((canvas) => canvas.toDataURL()));
  const undecided = () =>
    view.locator(".card").evaluateAll((all) => all.map((own) => !!own.querySelector(".undecided")));
  let compared;

  test("starts with three methods, and has their attributes though Generate has not run", async () => {
    await page.goto(`${visit.site.url}?model=lpd&seed=4&condition.hair=red#compare`);
    await tab.status("Times include");
    expect(await titles()).toEqual(["LPD", "MaskGIT", "Raster"]);
    expect(await view.locator(".card").first().innerText()).toMatch(/Time\s+[\d.]+ s\s+Network calls\s+12/);
    expect(await view.locator("[name=hair]").inputValue()).toBe("red");
    expect(new Set(await pictures()).size).toBe(3);
    await tab.expectAccessible();
  });

  test("plays their replays together, step for step", async () => {
    const finished = await pictures();
    await view.getByRole("slider").fill("20");
    expect(await undecided()).toEqual([false, false, true]);
    await view.getByRole("slider").press("Home");
    expect(await undecided()).toEqual([true, true, true]);
    await tab.press("Play together");
    await tab.button("Pause").waitFor();
    await tab.button("Play together").waitFor();
    expect(await pictures()).toEqual(finished);
  });

  test("its link holds the methods, the seed, the attributes and the fill order", async () => {
    await tick(/^MaskGIT/, false);
    await tick(/^Checkerboard/);
    await tick("Show fill order");
    await tab.type("seed", "9");
    await tab.status("Times include");
    compared = await pictures();
    await tab.press("Copy link");
    await page.getByText("Link copied.").waitFor();
    expect(await page.evaluate(() => navigator.clipboard.readText())).toBe(page.url());
    await page.reload();
    await tab.status("Times include");
    expect([await titles(), await pictures()]).toEqual([["LPD", "Raster", "Checkerboard"], compared]);
    expect(await view.locator(".order").count()).toBe(3);
  });

  test("after a change in Generate it shows none of its old pictures, and its saved sheet brings them back", async () => {
    const sheet = await tab.download(tab.button("Save"));
    expect((await sharp(sheet).metadata()).width).toBeGreaterThan(3 * 256);
    await tab.open("Generate");
    await view.locator("[name=hair]").selectOption("blue");
    await tab.status("Drawn in");
    await tab.open("Compare");
    expect((await pictures()).filter((own) => compared.includes(own))).toEqual([]);
    await tab.open("Generate");
    await tab.give("drop", sheet);
    await tab.status("Times include");
    expect(await pictures()).toEqual(compared);
  });
});

describe("Generate and Edit, with other methods", () => {
  test("the fill order shows each token's step, for a grid and for a line", async () => {
    const steps = () => view.locator(".order text").allTextContents();
    await tab.open("Generate");
    await view.getByText("Advanced options").click();
    await tab.type("steps", "3");
    await view.locator(".scrubber").getByText("Step 3 of 3").waitFor();
    await tab.status("Drawn in");
    const counts = (await steps()).reduce((own, step) => own.with(step - 1, own[step - 1] + 1), [0, 0, 0]);
    expect(counts).toEqual([1, 27, 36]);
    await tab.use("D-AR");
    await view.locator(".scrubber").getByText("Step 32 of 32").waitFor();
    await tab.status("Drawn in");
    expect(await steps()).toEqual(Array.from({ length: 32 }, (_, i) => `${i + 1}`));
  });

  test("D-AR keeps a picture's layout, and the default method stands in for the edits that it lacks", async () => {
    await tab.press("Edit");
    await tab.status("Paint over");
    await view.getByText("MaskGIT stands in for D-AR in repainting").waitFor();
    const seen = [await tab.shown()];
    for (const [button, done] of [
      ["Keep the layout", "Redrawn on its layout."],
      ["Make a variation", "Varied."],
    ]) {
      await tab.press(button);
      await tab.status(done);
      expect(await tab.size()).toEqual([64, 64]);
      seen.push(await tab.shown());
    }
    expect(new Set(seen).size).toBe(3);
  });

  test("a wide photograph is cropped for a model of squares, which says so", async () => {
    await tab.give("drop", await sharp("public/icon-512.png").resize(400, 200).jpeg().toBuffer());
    await tab.status("edits only a central square");
    const [width, height] = await tab.size();
    expect(width).toBe(height);
  });
});

describe("Tokenize", () => {
  const facts = () => view.locator("dl").innerText();
  const drawn = () => pixelsOf(view.getByRole("img", { name: "Reconstruction" }).first());

  test("a dropped photograph shows its tokens, reconstruction, bits, compression and PSNR", async () => {
    await tab.open("Tokenize");
    await tab.status("Tokenized");
    await tab.give("drop", await sharp("public/icon-512.png").resize(400, 200).jpeg().toBuffer());
    await view.getByText("128 × 64").waitFor();
    expect(await facts()).toMatch(/16 × 8\s+Size\s+1,408 bits\s+Compression\s+140 : 1\s+PSNR\s+\d\d\.\d dB/);
    expect(await view.locator("figcaption strong").allInnerTexts()).toEqual([
      "Original",
      "Tokens",
      "Reconstruction",
      "Error",
    ]);
    expect(await rawPixels(await tab.download(tab.button("Save reconstruction")))).toEqual(
      await rawPixels(await drawn()),
    );
    await tab.expectAccessible();
  });

  test("a token tells its id to the pointer and to the keys", async () => {
    const { tokens } = JSON.parse(await tab.download(tab.button("Save tokens")));
    const bits = [...Buffer.from(tokens, "base64")].map((byte) => byte.toString(2).padStart(8, "0")).join("");
    const idAt = (row, column) => Number.parseInt(bits.slice(11 * (16 * row + column)).slice(0, 11), 2);
    const map = view.getByRole("application");
    const { width, height } = await map.boundingBox();
    await map.hover({ position: { x: (6.5 * width) / 16, y: (3.5 * height) / 8 } });
    expect(await view.locator(".reading").innerText()).toBe(`Row 4, column 7: id ${idAt(3, 6)}`);
    await map.press("ArrowDown");
    expect(await view.locator(".reading").innerText()).toBe(`Row 5, column 7: id ${idAt(4, 6)}`);
  });

  test("a file that is no picture gets a message, in which its name is text, and the last picture still works", async () => {
    await tab.give("paste", Buffer.from("hello"), `${MARKUP}.png`);
    expect(await view.getByRole("alert").innerText()).toContain(`"${MARKUP}.png" is not a picture`);
    await view.getByLabel("Longer side").selectOption("64");
    await view.getByText("64 × 32").waitFor();
    expect(await view.getByRole("alert").count()).toBe(0);
  });

  test("saved tokens reopen, and a tokenizer that is then ticked starts from their picture", async () => {
    const before = await drawn();
    const buffer = await tab.download(tab.button("Save tokens"));
    await view
      .getByLabel("Choose a picture")
      .setInputFiles({ name: "saved.json", mimeType: "application/json", buffer });
    await tab.status("saved tokens");
    expect(await drawn()).toBe(before);
    await tick(/^D-AR/);
    await view.getByText("288 bits").waitFor();
    expect(await titles()).toEqual(["GRIT-VQ", "D-AR tokenizer"]);
    expect(await view.locator("dl").last().innerText()).toMatch(/64 × 64\s+Tokens\s+32 × 1/);
  });

  test("a tokenizer that cannot load says why, beside the others' results", async () => {
    visit.site.files["weights/l-detok/model.safetensors"] = "damaged";
    await tick(/^l-DeTok/);
    await view.getByRole("alert").waitFor();
    expect(await titles()).toEqual(["GRIT-VQ", "D-AR tokenizer", "l-DeTok"]);
    for (const name of [/^l-DeTok/, /^D-AR/, /^GRIT-VQ/]) await tick(name, false);
    await tab.status("Tick a tokenizer");
  });

  test("it shows continuous tokens and a decoder's options, and the tokens reopen", async () => {
    await tab.give("drop", readFileSync("public/icon-192.png"));
    await tick(/^ε-VAE/);
    await view.getByText("8 × 8 × 16").waitFor();
    const before = await drawn();
    await tab.type("seed", "4");
    await expect.poll(drawn, PATIENCE).not.toBe(before);
    const reseeded = await drawn();
    await tab.give("drop", await tab.download(tab.button("Save tokens")));
    await tab.status("Drawn from the saved tokens.");
    expect(await drawn()).toBe(reseeded);
    await tab.type("seed", "0");
    await expect.poll(drawn, PATIENCE).toBe(before);
  });

  test("RVQ's slider trades bits for quality, and MVQ redraws a code under a new mask", async () => {
    const decibels = async () => Number(/PSNR\s+([\d.]+)/.exec(await facts())[1]);
    await tick(/^ε-VAE/, false);
    await tab.give("drop", await sharp("public/icon-192.png").resize(32).png().toBuffer());
    await tick(/^RVQ/);
    await view.getByText("4 × 4 × 8").waitFor();
    const full = await decibels();
    await view.getByRole("slider", { name: /^Depth/ }).press("Home");
    await view.locator("dd", { hasText: "128 bits" }).waitFor();
    expect([(await decibels()) < full, await view.locator(".rates circle").count()]).toEqual([true, 8]);

    await tick(/^RVQ/, false);
    await tick(/^MVQ/);
    await view.getByText("63 bits").waitFor();
    const before = await drawn();
    await tab.press("New mask");
    await tab.status("Drawn with a new mask.");
    expect(await drawn()).not.toBe(before);
  });
});

test("the gallery denoises a picture, and finds those like it", async () => {
  const tools = page.locator("smalti-gallery-tools");
  await tab.open("Gallery");
  await view.locator(".thumbnail").first().click();
  await tab.press("Denoise");
  const [noised, denoised] = ["Noised", "Denoised"].map((name) => tools.getByRole("img", { name, exact: true }));
  expect(await pixelsOf(noised)).not.toBe(await pixelsOf(denoised));
  await tab.press("Find similar");
  const captions = tools.getByText(/^Similarity/);
  await captions.first().waitFor();
  const scores = (await captions.allTextContents()).map((text) => Number(text.split(" ")[1]));
  expect(scores).toEqual(scores.toSorted((a, b) => b - a));
  expect(scores).toHaveLength(3);
  await tab.press("Close", tools);
  await tools.waitFor({ state: "detached" });
});
