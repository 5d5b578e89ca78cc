/** The built package without a bundler: where its chunks come from, and what happens when they do not come. */
import { readdirSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { expectOtherFamilyLoads, expectSmallDownload, scriptsIn } from "../../support/chunks.ts";
import { FIXTURES, readJson } from "../../support/released.ts";
import { seedCache } from "../../support/released-profile.ts";
import { serve, useBrowser } from "../../support/site.ts";

const CORS = { "access-control-allow-origin": "*" };
const BLANK = { "index.html": "<!doctype html>" };
const CHUNKS = readdirSync("lib/chunks").map((name) => `chunks/${name}`);

const newPage = useBrowser();

async function host(folder, files = {}, headers = {}) {
  const site = await serve(folder, { headers: { ...CORS, ...headers }, files: { ...BLANK, ...files } });
  onTestFinished(site.close);
  return site;
}

async function open(site) {
  const page = await newPage();
  onTestFinished(() => page.close());
  await page.goto(site.url);
  return page;
}

/** As text, because Vitest rewrites `import` in this file. The plain kernels compile soonest. */
const start = (page, library, options = "") =>
  page.evaluate(`import("${library.url}element.js")
    .then(() => import("${library.url}index.js"))
    .then(async ({ createEngine }) => void (window.engine = await createEngine({ profile: "plain", ${options} })))`);

/** The model's id, or else the error. */
const load = (page, call, source) =>
  page.evaluate(
    ([call, source]) =>
      engine[call](source).then(
        ({ id }) => id,
        ({ name, code, message }) => ({ name, code, message }),
      ),
    [call, source],
  );

const withoutChunks = (site) => Object.assign(site.files, Object.fromEntries(CHUNKS.map((name) => [name, ""])));

const cachedKeys = (page) =>
  page.evaluate(async () => {
    const answer = (request) => new Promise((resolve) => request.addEventListener("success", resolve));
    const { result: database } = (await answer(indexedDB.open("smalti-cache-v1"))).target;
    const { result: keys } = (await answer(database.transaction("files").objectStore("files").getAllKeys())).target;
    database.close();
    return keys;
  });

test("no chunk imports anything, or holds a second copy of the engine", () => {
  expect(CHUNKS.length).toBeGreaterThan(20);
  for (const name of CHUNKS) {
    const code = readFileSync(`lib/${name}`, "utf8");
    expect(code, name).toMatch(/^export default ?async/);
    expect(code, name).not.toMatch(/\bimport\b|@compute|SmaltiError/);
  }
});

test.each([
  ["a script tag", false, ""],
  ["a second origin", true, ""],
  ["a second origin, with the page's own copy of the worker", true, 'worker: new Worker("w.js", { type: "module" })'],
])("from %s, the default pair takes no chunk, and another family takes its own once", async (_, foreign, options) => {
  const library = await host("lib");
  const site = foreign ? await host("examples", { "w.js": readFileSync("lib/worker.js") }) : library;
  const page = await open(site);
  await start(page, library, options);
  expect(await load(page, "loadGenerator")).toBe("maskgit");
  expect(scriptsIn(library.requested)).toEqual(["element.js", "index.js", ...(options ? [] : ["worker.js"])]);
  if (!options) expectSmallDownload("lib", library.requested);

  await expectOtherFamilyLoads(page, `${library.url}weights/`);
  const scripts = scriptsIn(library.requested);
  expect(scripts).toEqual([...new Set(scripts)]);
  expect(scripts.join()).toMatch(/generators-small/);
  expect(scripts.join()).not.toMatch(/amused|generators-mar/);
});

test("a caller's worker finds chunks beside it, where the page's addresses lead nowhere", async () => {
  const library = await host("lib");
  const copy = await host("lib");
  withoutChunks(library);
  const page = await open(copy);
  await start(page, library, 'worker: new Worker("worker.js", { type: "module" })');
  expect(await load(page, "loadTokenizer", "rvq")).toBe("rvq");
});

test("a chunk that fails gives its address, and the next call tries again, past the HTTP cache", async () => {
  const library = await host("lib", {}, { "cache-control": "max-age=31536000, immutable" });
  const page = await open(library);
  await start(page, library);
  const shared = CHUNKS.find((name) => name.includes("layers"));
  const failure = {
    name: "SmaltiError",
    code: "DOWNLOAD_FAILED",
    message: expect.stringContaining(library.url + shared),
  };
  for (const answer of ["", "<!doctype html>", "export default (", "export {};"]) {
    library.files[shared] = answer;
    expect(await load(page, "loadTokenizer", "ssdd"), answer).toEqual(failure);
  }
  expect(await load(page, "loadTokenizer", "grit-vq")).toBe("grit-vq");
  delete library.files[shared];
  expect(await load(page, "loadTokenizer", "ssdd")).toBe("ssdd");
});

test("a missing chunk is not taken for a missing folder, and looked for on the hub", async () => {
  const library = await host("lib");
  const hub = await host("examples");
  const page = await open(library);
  await start(page, library, `hubUrl: "${hub.url}"`);
  withoutChunks(library);
  expect((await load(page, "loadGenerator", "models/mine")).message).toContain(`${library.url}chunks/`);
  expect(hub.requested).toEqual([]);
});

test("models that have loaded once open on a later visit, when neither their code nor their weights are served", async () => {
  const library = await host("lib");
  const weights = await host("public/weights");
  const hub = await host(FIXTURES);
  const page = await open(library);
  const loadAll = async () => [
    await load(page, "loadTokenizer", `${weights.url}ssdd/`),
    await load(page, "loadTokenizer", `${weights.url}l-dae/`),
    await load(page, "loadGenerator", `${hub.url}amused/`),
  ];
  await start(page, library);
  expect(await loadAll()).toEqual(["ssdd", "l-dae", "AmusedPipeline"]);

  await Promise.all([weights.close(), hub.close()]);
  withoutChunks(library);
  await page.reload();
  await start(page, library);
  expect(await loadAll()).toEqual(["ssdd", "l-dae", "AmusedPipeline"]);

  await page.evaluate(async () => {
    for (const { url } of await engine.storage.list()) await engine.storage.remove(url);
  });
  expect(await cachedKeys(page)).toEqual([]);
});

test("after an update, one start renews the code of the stored models, and drops the old", async () => {
  const stale = (folder) => `chunk:${folder}generators-dpc-old.js`;
  const library = await host("lib");
  const page = await open(library);
  await page.context().route(/^https:/, (route) => route.abort("connectionrefused"));
  await seedCache(page, [stale(`${library.url}chunks/`), stale(`${library.url}another-app/`)]);
  await start(page, library);
  await expect.poll(() => cachedKeys(page), { timeout: 30_000 }).not.toContain(stale(`${library.url}chunks/`));
  expect(await cachedKeys(page)).toContain(stale(`${library.url}another-app/`));

  withoutChunks(library);
  await page.reload();
  await start(page, library);
  const { url } = readJson("results/stored.json").find(({ id }) => id === "AmusedPipeline");
  expect(await load(page, "loadGenerator", url)).toBe("AmusedPipeline");
});
