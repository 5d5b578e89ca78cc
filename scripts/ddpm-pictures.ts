/** Draws the README's sheet of the trained DDPM through the engine: `npm run pictures:ddpm`. */
import { withPage } from "./harness.ts";
import { copyOfDdpm } from "./hub-copy.ts";
import { pictureSheet } from "./sheet.ts";

const COLUMNS = 6;

/** Seeds 0 to 11, and nothing is picked. Evaluates to RGBA bytes per picture. */
const draw = (folder: string): string => `import("/src/index.ts").then(async ({ createEngine }) => {
  const engine = await createEngine({ weightsUrl: "/weights/" });
  const model = await engine.loadGenerator("${folder}");
  const { images } = await model.generate({ scheduler: "ddim", steps: 25, count: ${2 * COLUMNS}, seed: 0 });
  await engine.dispose();
  return images.map(({ data }) => [...data]);
})`;

const folder = await copyOfDdpm();
const config = { optimizeDeps: { entries: ["src/workers/worker.ts"] } };
await withPage("/bench/", config, async (page) => {
  const pictures: number[][] = await page.evaluate(draw(folder));
  const rows = [0, COLUMNS].map((first): [string, number[][]] => ["", pictures.slice(first, first + COLUMNS)]);
  await pictureSheet(rows).png().toFile("docs/images/ddpm.png");
});
