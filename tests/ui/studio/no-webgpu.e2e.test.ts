import { expect, test } from "vitest";
import { serve, useBrowser } from "../../support/site.ts";

const newPage = useBrowser();

test.each([
  ["delete WorkerNavigator.prototype.gpu;", /has no WebGPU/],
  ["GPU.prototype.requestAdapter = async () => null;", /no graphics adapter/],
])("after `%s` the page says why, and what to do", async (removal, cause) => {
  const site = await serve("dist");
  const page = await newPage({ serviceWorkers: "block" });
  await page.route("**/assets/worker-*.js", async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, body: removal + (await response.text()) });
  });
  await page.goto(site.url);
  const message = await page.getByRole("alert").innerText();
  expect(message).toMatch(cause);
  expect(message).toMatch(/Smalti needs WebGPU[\s\S]*Use a current Chrome/);
  await site.close();
});
