/** Starting the built worker in pages that restrict it. It works, or the error names the real cause. */
import { expect, onTestFinished, test } from "vitest";
import { serve, useBrowser } from "../support/site.ts";

const CORS = { "access-control-allow-origin": "*" };
const COEP = { "cross-origin-embedder-policy": "require-corp" };
const ISOLATED = { ...COEP, "cross-origin-opener-policy": "same-origin" };
const policy = (directives) => ({ "content-security-policy": directives });

const newPage = useBrowser();

/** `pageHeaders` go with the page alone, and `headers` with every file. */
async function open({ pageHeaders, headers, files } = {}) {
  const site = await serve("lib", {
    headers: (name) => ({ ...headers, ...(name === "index.html" && pageHeaders) }),
    files: { "index.html": "<!doctype html><body>", ...files },
  });
  onTestFinished(site.close);
  const page = await newPage();
  onTestFinished(() => page.close());
  await page.goto(site.url);
  return { page, site };
}

/** As text, because Vitest rewrites `import` in this file. */
const start = (frame, library, options = "") =>
  frame.evaluate(`import("${library.url}index.js")
    .then(({ createEngine }) => createEngine({ profile: "plain", ${options} }))
    .then((engine) => ((window.engine = engine), "started"), ({ code, message }) => code + " " + message)`);

const OWN = 'worker: new Worker("worker.js", { type: "module" })';

test.each([
  ["COEP on the page alone", { pageHeaders: COEP }, /Embedder-Policy \(COEP\), and \S+worker.js has none/],
  ["isolation of the page alone", { pageHeaders: ISOLATED }, /COEP.*Send that header/],
  ["a policy against workers", { pageHeaders: policy("worker-src 'none'") }, /did not run.*Content Security Policy/],
  ["a missing script", { files: { "worker.js": "" } }, /worker.js is missing \(404\)\. Copy/],
  ["Trusted Types", { pageHeaders: policy("require-trusted-types-for 'script'") }, /Trusted Types.*worker.js.*element/],
])("under %s, the error says so, and blames nothing else", async (_, setting, cause) => {
  const { page, site } = await open(setting);
  const outcome = await start(page, site);
  expect(outcome).toMatch(/^WORKER_FAILED/);
  expect(outcome).toMatch(cause);
  expect(["COEP", "Security Policy", "missing", "Trusted"].filter((word) => outcome.includes(word))).toHaveLength(1);
});

test("under COEP it starts once its script has the header, which a caller's worker is told too", async () => {
  const whole = await open({ headers: ISOLATED });
  expect(await start(whole.page, whole.site)).toBe("started");
  const { page, site } = await open({ pageHeaders: COEP });
  expect(await start(page, site, OWN)).toMatch(/^WORKER_FAILED.*COEP/);
});

test("in a sandboxed frame it draws, with code that loads on demand", async () => {
  const { page, site } = await open({
    headers: CORS,
    files: {
      "index.html": '<iframe sandbox="allow-scripts" src="frame.html"></iframe>',
      "frame.html": "<!doctype html>",
    },
  });
  const frame = page.frames()[1];
  expect(await start(frame, site)).toBe("started");
  const found = await frame.evaluate(async () => {
    const { images } = await (await engine.loadGenerator("fashion")).generate({ steps: 1 });
    const { id } = await engine.loadTokenizer("rvq");
    return { origin, side: images[0].width, id, stored: await engine.storage.list() };
  });
  expect(found).toEqual({ origin: "null", side: 32, id: "rvq", stored: [] });
});

test("a service worker is told where to call it from", async () => {
  const script = `
    import { createEngine } from "./index.js";
    createEngine().catch(({ code, message }) => new BroadcastChannel("outcome").postMessage(code + " " + message));`;
  const { page } = await open({ files: { "service.js": script } });
  const outcome = await page.evaluate(async () => {
    const heard = new Promise((resolve) => new BroadcastChannel("outcome").addEventListener("message", resolve));
    await navigator.serviceWorker.register("service.js", { type: "module" });
    return (await heard).data;
  });
  expect(outcome).toMatch(/^WEBGPU_UNAVAILABLE.*service worker.*in a page/);
});

test("under Trusted Types the element takes the page's worker, through a change of model, and SVG is read", async () => {
  const { page, site } = await open({ pageHeaders: policy("require-trusted-types-for 'script'") });
  await page.evaluate(`import("${site.url}element.js").then(() => {})`);
  const outcomes = await page.evaluate(async () => {
    const element = document.body.appendChild(document.createElement("smalti-generator"));
    const after = (properties) =>
      new Promise((resolve) => {
        element.addEventListener("result", ({ detail }) => resolve(detail.images.length));
        element.addEventListener("error", ({ detail }) => resolve(detail.code));
        Object.assign(element, properties);
      });
    const own = trustedTypes.createPolicy("app", { createScriptURL: (url) => url });
    window.spawn = () => new Worker(own.createScriptURL("worker.js"), { type: "module" });
    return [
      await after({ model: "fashion", steps: 1 }),
      await after({ worker: spawn() }),
      await after({ model: "./weights/fashion/", count: 2 }),
    ];
  });
  expect(outcomes).toEqual(["WORKER_FAILED", 1, 2]);

  await start(page, site, "worker: spawn()");
  const width = await page.evaluate(async () => {
    const drawing = new Blob(['<svg xmlns="http://www.w3.org/2000/svg" width="24" height="16"/>']);
    return (await (await engine.loadTokenizer("fashion")).encode(drawing)).width;
  });
  expect(width).toBe(24);
});
