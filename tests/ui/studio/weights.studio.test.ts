/** Better weights and presets are offered, and links from before them draw what they drew. */
import { beforeAll, expect, test } from "vitest";
import { useStudio } from "../../support/studio.ts";

const visit = useStudio();
let tab;

beforeAll(() => {
  ({ tab } = visit);
});

async function drawnBy(query, status = "Drawn in") {
  await tab.page.goto(`${visit.site.url}blank.html`);
  await tab.page.goto(`${visit.site.url}?v=1&seed=3&count=1&${query}`);
  await tab.status(status);
  return tab.shown();
}

test.each([
  ["ADDP", "addp", "pixels"],
  ["VQ-LCMD", "vq-lcmd", "longer"],
])(
  "new work with %s names its latest weights, and a link that names none gets the standard",
  async (title, id, latest) => {
    await drawnBy("model=maskgit&option.steps=1");
    await tab.use(title);
    await expect.poll(() => tab.param("option.variant")).toBe(latest);

    const link = `model=${id}&option.steps=2`;
    const old = await drawnBy(link);
    expect(tab.param("option.variant")).toBeNull();
    expect(await drawnBy(`${link}&option.variant=standard`)).toBe(old);
    expect(await drawnBy(`${link}&option.variant=${latest}`)).not.toBe(old);
  },
);

test("a method that joins a comparison gets its latest weights, and one in an old link keeps the standard", async () => {
  const old = await drawnBy("method=addp#compare", "Times include");
  const box = tab.view.getByRole("checkbox", { name: /^ADDP/ });
  expect(tab.param("variant.addp")).toBeNull();
  await box.uncheck();
  await box.check();
  expect(tab.param("variant.addp")).toBe("pixels");
  await tab.view.getByText(/^[\d.]+ s$/).waitFor();
  const latest = await tab.shown();
  expect(latest).not.toBe(old);
  expect(await drawnBy("method=addp&variant.addp=pixels#compare", "Times include")).toBe(latest);
});

test("a preset that measures better at the same cost is pointed out", async () => {
  await drawnBy("model=dit&option.steps=1");
  await tab.view.getByText(/Fewer steps take about as long/).waitFor();
  await tab.view.locator("[name=preset]").selectOption("Fewer steps");
  expect([tab.param("option.cache"), tab.param("option.steps")]).toEqual(["false", "7"]);
});
