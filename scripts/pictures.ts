/** Draws the README's pictures through the engine, and photographs the studio: `npm run pictures`. */
import { mkdirSync, readFileSync } from "node:fs";
import type { Page } from "playwright";
import sharp from "sharp";
import { withPage } from "./harness.ts";
import { pictureSheet } from "./sheet.ts";

const OUT = "docs/images";

/** Column i has style i and seed i, and nothing is picked. Evaluates to RGBA bytes per picture. */
const DRAW_FACES = `import("/src/index.ts").then(async ({ createEngine }) => {
  const engine = await createEngine({ weightsUrl: "/weights/" });
  const model = await engine.loadGenerator("maskgit");
  const columns = [];
  for (const [seed, style] of model.conditions[0].values.entries()) {
    const { images } = await model.generate({ condition: { style }, count: 3, seed, scale: 4 });
    columns.push(images.map(({ data }) => [...data]));
  }
  await engine.dispose();
  return columns;
})`;

async function drawSheet(page: Page): Promise<void> {
  const columns: number[][][] = await page.evaluate(DRAW_FACES);
  const rows = [0, 1, 2].map((y): [string, number[][]] => ["", columns.map((column) => column[y] ?? [])]);
  await pictureSheet(rows, 256).webp({ quality: 92, smartSubsample: true }).toFile(`${OUT}/faces.webp`);
}

/** Four faces from a generator or, for an id that is only a tokenizer's, the default generator's through that. */
const drawMethod = (id: string): string => `import("/src/index.ts").then(async ({ createEngine }) => {
  const engine = await createEngine({ weightsUrl: "/weights/" });
  const generates = engine.catalog.generators.some(({ id }) => id === "${id}");
  const model = await engine.loadGenerator(generates ? "${id}" : undefined);
  const tokenizer = generates ? undefined : await engine.loadTokenizer("${id}");
  const { images } = await model.generate({ count: 4, seed: 1, scale: generates ? model.scales.at(-1) : 1 });
  const pictures = [];
  for (const image of images) {
    const shown = tokenizer ? await tokenizer.decode(await tokenizer.encode(image), { scale: tokenizer.scales.at(-1) }) : image;
    pictures.push([...shown.data]);
  }
  await engine.dispose();
  return pictures;
})`;

/** Those that the README shows. */
async function drawMethods(page: Page): Promise<void> {
  mkdirSync(`${OUT}/methods`, { recursive: true });
  for (const [path, id = ""] of readFileSync("README.md", "utf8").matchAll(/docs\/images\/methods\/([\w-]+)\.webp/g))
    await pictureSheet([["", await page.evaluate<number[][]>(drawMethod(id))]])
      .webp({ quality: 90 })
      .toFile(path);
}

async function photograph(page: Page): Promise<void> {
  const save = async (name: string) =>
    sharp(await page.screenshot())
      .webp({ quality: 90 })
      .toFile(`${OUT}/${name}.webp`);
  await page.setViewportSize({ width: 1280, height: 860 });
  await page.getByText(/^Drawn in/).waitFor({ timeout: 0 });
  await save("studio");
  await page.setViewportSize({ width: 380, height: 860 });
  await page.emulateMedia({ colorScheme: "dark" });
  await page.getByRole("link", { name: "Tokenize" }).click();
  await page.getByText("704 bits").waitFor({ timeout: 0 });
  await save("studio-phone");
}

await withPage("/?seed=1&count=4", { configFile: "vite.config.ts" }, async (page) => {
  await photograph(page);
  await drawSheet(page);
  await drawMethods(page);
});
