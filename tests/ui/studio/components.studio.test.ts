/** A folder with components from elsewhere, which edits by instruction: a tiny FLUX.2 klein with GGUF files. */
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { createRepository } from "../../support/hub/client.ts";
import { PATIENCE, useStudio } from "../../support/studio.ts";

const visit = useStudio();
let site;
let tab;
let page;
let view;
let shelf;
let folder;
let transformer;
let encoder;
let drawn;

const linkTo = (model) =>
  `${site.url}?${new URLSearchParams({ model, seed: 3, "option.steps": 1, "option.width": 48, "option.height": 32 })}`;
const part = (name) => shelf.locator(".component", { hasText: `${name}:` });
const picture = (width, height) => sharp("public/icon-192.png").resize(width, height).png().toBuffer();
const fileOf = (name, bytes) => ({ name, mimeType: "", buffer: Buffer.from(bytes) });
const storedModels = async () =>
  (await tab.stored("smalti-cache-v1", "files")).filter((key) => /^published:/.test(key));

beforeAll(async () => {
  ({ site, tab } = visit);
  ({ page, view, shelf } = tab);
  folder = await createRepository("klein-gguf");
  transformer = await createRepository("klein-gguf-transformer");
  encoder = await createRepository("klein-gguf-text_encoder");
});

test("a GGUF file that is dropped alone says what it is", async () => {
  await page.goto(`${site.url}#edit`);
  await view.getByText("Generate a picture first").waitFor();
  await tab.give("drop", Buffer.from("GGUF"), "klein.gguf");
  await shelf.getByText("holds one network of a model").waitFor();
  expect(await shelf.locator(".card button").allInnerTexts()).toEqual([
    "As FLUX.2 klein's transformer",
    "As FLUX.2 klein's text encoder",
  ]);
});

test("a link asks before it contacts its components' hosts, and the card takes a file for one", async () => {
  const components = new URLSearchParams({
    "component.transformer": `${transformer.siteUrl}model.gguf`,
    "component.text_encoder": `${encoder.siteUrl}missing.gguf`,
  });
  await page.goto(linkTo(`other:${folder.siteUrl}?${components}`));
  expect(await shelf.getByText("this page must contact").innerText()).toContain(`${transformer.siteUrl}model.gguf`);
  expect([await transformer.takeLog(), await encoder.takeLog()]).toEqual([[], []]);
  await tab.press("Look it up", shelf);
  expect(await shelf.getByRole("alert").innerText()).toContain("missing.gguf");

  await part("Text encoder").locator("summary").click();
  await part("Text encoder")
    .locator("[type=file]")
    .setInputFiles(fileOf("qwen.gguf", await encoder.read("model.gguf")));
  const accept = shelf.getByRole("button", { name: /^Download .* and open$/ });
  await accept.waitFor();
  expect(await shelf.locator(".component summary").allInnerTexts()).toEqual([
    "Transformer: model.gguf",
    "Text encoder: qwen.gguf",
  ]);
  await tab.expectAccessible();
  await accept.click();
  await shelf.waitFor({ state: "hidden" });
  expect(tab.param("model")).toMatch(/component\.text_encoder=qwen\.gguf.*component\.transformer=http/);
});

test("after a reload it draws without its hosts", async () => {
  for (const host of [folder, transformer]) await host.takeLog();
  await page.reload();
  await view.locator("textarea").fill("the fox");
  await tab.press("Generate");
  await tab.status("Step 1 of 1. For a new prompt, its networks first load in turn.");
  await tab.status("Drawn in");
  expect([await tab.size(), await folder.takeLog(), await transformer.takeLog()]).toEqual([[48, 32], [], []]);
  drawn = { url: page.url(), pixels: await tab.shown() };

  await view.getByRole("button", { name: /^Landscape/ }).click();
  await view.getByLabel("Size").selectOption("1,024 px");
  expect([tab.param("option.width"), tab.param("option.height")]).toEqual(["1280", "832"]);
});

test("Edit follows an instruction about several pictures, with no mask, and keeps the shape", async () => {
  await tab.press("Edit");
  await tab.status("Say what to change");
  expect([await tab.shown(), await view.getByRole("application").count()]).toEqual([drawn.pixels, 0]);
  expect(await tab.button("Edit the picture").isEnabled()).toBe(false);

  await tab.give("drop", await picture(35, 50));
  await expect.poll(() => tab.size(), PATIENCE).toEqual([32, 48]);
  const before = await tab.shown();
  await view.getByLabel("Add pictures").setInputFiles(fileOf("notes.txt", "no picture"));
  expect(await page.getByRole("alert").innerText()).toContain('"notes.txt" is not a picture');
  await tab.press("Dismiss", page);
  await view.getByLabel("Add pictures").setInputFiles(fileOf("hat.png", await picture(16, 16)));
  await view.getByRole("img", { name: "Picture 2" }).waitFor();
  await view.getByLabel("Instruction").fill("the snow");
  // An edit's seed is random, so only the request to the worker shows which pictures it had.
  await page.evaluate(() => {
    for (const { prototype } of [Worker, MessagePort]) {
      const send = prototype.postMessage;
      prototype.postMessage = function (message, ...rest) {
        JSON.stringify(message, (_, value) => {
          if (value?.prompt) window.request = [value.prompt, ...value.image.map(({ width }) => width)];
          return value;
        });
        send.call(this, message, ...rest);
      };
    }
  });
  await tab.press("Edit the picture");
  await tab.status("Edited.");
  expect(await page.evaluate("request")).toEqual(["the snow", 32, 16]);
  await tab.expectAccessible();
  await tab.press("Remove picture 2");
  expect(await tab.size()).toEqual([32, 48]);
  expect(await tab.shown()).not.toBe(before);
});

test("a link to the folder's own weights is not taken for what is stored, and removal leaves nothing", async () => {
  await page.goto(`${linkTo(`other:${folder.siteUrl}`)}#gallery`);
  await tab.press("All models", shelf);
  expect(await storedModels()).toHaveLength(2);
  await shelf.getByText("Storage", { exact: true }).click();
  await shelf.getByRole("button", { name: /^Remove 127/ }).click();
  await expect.poll(storedModels, PATIENCE).toEqual([]);
  expect(await tab.stored("smalti-studio", "copies")).toEqual([]);
});
