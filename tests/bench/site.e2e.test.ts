import { expect, onTestFinished, test } from "vitest";
import { serve, useBrowser } from "../support/site.ts";

const newPage = useBrowser();

test("the site's benchmark times rows, stops, and copies its table", async () => {
  const site = await serve("dist", { base: "/some/folder/" });
  const page = await newPage({ permissions: ["clipboard-read", "clipboard-write"] });
  onTestFinished(site.close);
  await page.goto(`${site.url}benchmark.html`);
  await page.getByRole("button", { name: "Run the benchmark" }).click();
  await page.getByRole("rowheader", { name: "matmul 128×192×192" }).waitFor();
  for (const name of ["Stop", "Copy the result"]) await page.getByRole("button", { name }).click();
  await page.getByText("Copied.").waitFor();
  const copied = await page.evaluate(() => navigator.clipboard.readText());
  const [, time, speed] = copied
    .replaceAll(",", "")
    .match(/ profile.*\| matmul 128×192×576 +\| ([\d.]+) +\| ([\d.]+)/s);
  expect((1e6 * time * speed) / (2 * 128 * 192 * 576)).toBeCloseTo(1, 1);
});
