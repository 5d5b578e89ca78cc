/** The built site and the element in a Chromium that finds no adapter. */
import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import { describe, expect, onTestFinished, test } from "vitest";
import { ISOLATION, withoutWebGpu } from "../../../scripts/browser.ts";
import { POLICY } from "../../../vite.config.ts";
import { serve, useBrowser } from "../../support/site.ts";
import { PATIENCE, Tab } from "../../support/studio.ts";

const newPage = useBrowser(withoutWebGpu());

async function visit(folder, options, path = "") {
  const site = await serve(folder, options);
  const page = await newPage();
  onTestFinished(() => page.context().close().finally(site.close));
  await page.goto(site.url + path);
  return { site, page, tab: new Tab(page) };
}

const under = (policy, headers) => ({ headers: { "content-security-policy": policy, ...headers } });

/** The site, with a worker that first runs this. */
async function visitAfter(statement) {
  const site = await serve("dist");
  const page = await newPage({ serviceWorkers: "block" });
  onTestFinished(() => page.context().close().finally(site.close));
  await page.route("**/assets/worker-*.js", async (route) => {
    const response = await route.fetch();
    await route.fulfill({ response, body: statement + (await response.text()) });
  });
  await page.goto(site.url);
  return { site, page, tab: new Tab(page) };
}

const buildsIn = ({ requested }) => requested.flatMap((name) => name.match(/chunks\/wasm-(\w+)/)?.[1] ?? []);
const keptFor = (page) =>
  page.evaluate(async () => {
    const name = (await caches.keys()).find((own) => own.startsWith("cpu-code"));
    return name ? (await (await caches.open(name)).keys()).map(({ url }) => url) : [];
  });

describe("the studio", () => {
  test("draws, says that it is on the CPU, and does both offline, also after an update", async () => {
    const { site, page, tab } = await visit("dist", under(POLICY));
    await tab.status("Drawn in");
    const pixels = await tab.shown();
    const link = page.url();
    expect(await page.locator(".device").innerText()).toMatch(/^Running on the CPU, because/);
    await tab.expectAccessible();
    await tab.openShelf();
    expect(await tab.shelf.locator(".cards .card", { hasText: "FLUX.2 klein" }).innerText()).toContain("needs WebGPU");
    await tab.press("Close", tab.shelf);
    await expect.poll(() => keptFor(page), PATIENCE).toHaveLength(3);

    // A release whose plain build has another name.
    const [plain] = readFileSync("dist/sw.js", "utf8").match(/assets\/chunks\/wasm-simd-\w+\.js/);
    const renamed = plain.replace(".js", "-next.js");
    site.files[renamed] = readFileSync(`dist/${plain}`);
    site.files["sw.js"] = readFileSync("dist/sw.js", "utf8").replace(plain, renamed);
    await page.evaluate(async () => void (await (await navigator.serviceWorker.ready).update()));
    // Leaving the page would not do: the release may still be installing, and would then wait for the next visit's end.
    await tab.button("Update and reload", page).waitFor();
    expect(await keptFor(page)).toContain(site.url + renamed);
    await site.close();
    await Promise.all([page.waitForEvent("load"), tab.press("Update and reload", page)]);
    await page.goto("about:blank");
    await page.goto(link);
    await tab.status("Drawn in");
    expect(await tab.shown()).toBe(pixels);
    await expect.poll(() => keptFor(page), PATIENCE).toHaveLength(3);
    expect(await keptFor(page)).not.toContain(site.url + plain);
  });

  test.each([
    ["its own policy", POLICY, availableParallelism() > 1],
    ["one that forbids helpers", POLICY.replace("worker-src 'self' blob:", "worker-src 'self'"), false],
  ])("on an isolated page under %s, it draws on the threads that it can have", async (_, policy, helped) => {
    const { page, tab } = await visit("dist", under(policy, ISOLATION));
    await tab.status("Drawn in");
    expect(/with \d+ threads/.test(await page.locator(".device").innerText())).toBe(helped);
  });

  test.each([
    ["delete WorkerNavigator.prototype.gpu;", "relaxed"],
    ["GPU.prototype.requestAdapter = () => Promise.reject(new Error('Blocklisted'));", "relaxed"],
    [
      "{ const { validate } = WebAssembly; WebAssembly.validate = (bytes) => !bytes.includes(253) && validate(bytes); }",
      "simd",
    ],
  ])("after `%s` it draws with the one build that it can use", async (statement, build) => {
    const { site, tab } = await visitAfter(statement);
    await tab.status("Drawn in");
    expect(buildsIn(site)).toEqual([build]);
  });

  test.each(["delete globalThis.WebAssembly;", "WebAssembly.validate = () => false;"])(
    "after `%s` it says why it cannot run, and what to do",
    async (statement) => {
      const { page } = await visitAfter(statement);
      expect(await page.getByRole("alert").innerText()).toMatch(
        /cannot run here[\s\S]*WebAssembly with SIMD.*Update it/,
      );
    },
  );

  test("in a browser that is too old, it asks for an update", async () => {
    const { page } = await visit("dist");
    await page.addInitScript("delete Promise.withResolvers");
    await page.reload();
    expect(await page.getByRole("alert").innerText()).toMatch(/from spring 2024 or later/);
  });

  test("under a policy that forbids WebAssembly, it names the cure", async () => {
    const { page } = await visit("dist", under(POLICY.replace(" 'wasm-unsafe-eval'", "")));
    expect(await page.getByRole("alert").innerText()).toMatch(/add 'wasm-unsafe-eval'/);
  });
});

test.each([
  ["a plain page", {}],
  ["an isolated page", ISOLATION],
])("the element draws on %s, from a second origin", async (_, headers) => {
  const cdn = await serve(".", { headers: { "access-control-allow-origin": "*" } });
  onTestFinished(cdn.close);
  const embedding = `<!doctype html>
    <script type="module" src="${cdn.url}lib/element.js"></script>
    <script>addEventListener("result", ({ detail }) => { document.title = detail.seed; }, true);</script>
    <smalti-generator seed="3"></smalti-generator>`;
  const { page } = await visit("examples", { headers, files: { "index.html": embedding } });
  await expect.poll(() => page.title(), PATIENCE).toBe("3");
  expect(buildsIn(cdn)).toEqual(["relaxed"]);
});
