/** The packed library, installed in a fresh app outside the checkout. */
import { execSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";
import { build, createServer } from "vite";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import webpack from "webpack";
import { expectOtherFamilyLoads, expectSmallDownload, scriptsIn } from "./support/chunks.ts";
import { serve, useBrowser } from "./support/site.ts";

/** Draws with the default pair, on the engine's worker or, with `?own`, on one that the app's bundler builds. */
const MAIN = `
  import { createEngine } from "smalti";
  import "smalti/element";
  const worker = location.search ? new Worker(new URL("./own.js", import.meta.url), { type: "module" }) : undefined;
  createEngine({ worker, profile: "plain" }) // Its kernels compile soonest.
    .then((engine) => (window.engine = engine).loadGenerator())
    .then((model) => (worker ? model.size : model.generate({ steps: 1 }).then(({ images }) => images[0].width)))
    .then((side) => side + " px, " + typeof customElements.get("smalti-generator"), String)
    .then((text) => document.body.append(Object.assign(document.createElement("output"), { textContent: text })));`;

const newPage = useBrowser();
const app = mkdtempSync(join(tmpdir(), "smalti-app-"));
const run = (command, cwd = app) => execSync(command, { cwd, encoding: "utf8", stdio: "pipe" });
let tarball;
let weights;

beforeAll(async () => {
  weights = await serve("public/weights", { headers: { "access-control-allow-origin": "*" } });
  // From a copy without scripts, because packing would rebuild lib/ under the other tests.
  const { scripts: _, ...description } = JSON.parse(readFileSync("package.json", "utf8"));
  cpSync("lib", join(app, "source/lib"), { recursive: true });
  writeFileSync(join(app, "source/package.json"), JSON.stringify(description));
  tarball = join(app, run("npm pack --silent ./source").trim());
  writeFileSync(join(app, "package.json"), '{ "type": "module" }');
  run(`npm install --offline --no-audit "${tarball}"`);
  // Stands in for the models that an app does not use.
  mkdirSync(join(app, "node_modules/smalti/lib/weights/other"));
  writeFileSync(join(app, "node_modules/smalti/lib/weights/other/model.safetensors"), Buffer.alloc(9999));
  writeFileSync(join(app, "main.js"), MAIN);
  writeFileSync(join(app, "own.js"), 'import "smalti/worker";');
  writeFileSync(join(app, "index.html"), '<!doctype html><body><script type="module" src="./main.js"></script>');
});
afterAll(async () => {
  rmSync(app, { recursive: true });
  await weights.close();
});

async function expectDefaultWorks(page) {
  expect(await page.locator("output").innerText()).toBe("64 px, function");
}

async function visit(url) {
  const page = await newPage();
  onTestFinished(() => page.close());
  await page.goto(url);
  await expectDefaultWorks(page);
  return page;
}

async function expectBuildWorks(folder) {
  expect(readdirSync(folder, { recursive: true }).filter((file) => file.endsWith(".safetensors"))).toHaveLength(3);
  const site = await serve(folder);
  onTestFinished(site.close);
  let page;
  let chunks;
  for (const query of ["", "?own"]) {
    await page?.close();
    site.requested.length = 0;
    page = await visit(site.url + query);
    expectSmallDownload(folder, site.requested.splice(0));
    await expectOtherFamilyLoads(page, weights.url);
    chunks = scriptsIn(site.requested);
    expect(chunks.length).toBeGreaterThan(2);
  }

  // The stored copies are of chunks that the bundler may have minified again.
  for (const name of chunks) site.files[name] = "";
  await page.reload();
  await expectDefaultWorks(page);
  await expectOtherFamilyLoads(page, weights.url);
}

test("publint and attw find nothing", () => {
  expect(run(`npx publint run "${tarball}" --strict`, ".")).toMatch(/All good/);
  expect(run(`npx attw "${tarball}" --profile esm-only --format json`, ".")).toMatch(/"packageName": "smalti"/);
});

test("its types stand alone", () => {
  cpSync("tests/programs/v1.ts", join(app, "uses.ts"));
  expect(
    run(
      `node "${resolve("node_modules/typescript/bin/tsc")}" --noEmit --strict --module nodenext --target es2022 uses.ts`,
    ),
  ).toBe("");
});

test("the element adds at most 10 KB gzipped", () => {
  expect(gzipSync(readFileSync("lib/element.js")).length).toBeLessThanOrEqual(10_000);
});

test("a server can import it, and is told that it needs a browser", () => {
  writeFileSync(
    join(app, "server.js"),
    'import { createEngine } from "smalti"; import "smalti/element"; createEngine().catch(({ code }) => console.log(code));',
  );
  expect(run("node server.js").trim()).toBe("WEBGPU_UNAVAILABLE");
});

test("it generates under Vite's dev server", async () => {
  const server = await (
    await createServer({ root: app, configFile: false, logLevel: "error", server: { port: 0 } })
  ).listen();
  onTestFinished(() => server.close());
  for (const query of ["", "?own"]) {
    const page = await visit(server.resolvedUrls.local[0] + query);
    await expectOtherFamilyLoads(page, weights.url);
    await page.close();
  }
});

test("it generates in a Vite build, which ships the default pair's weights alone", async () => {
  await build({ root: app, configFile: false, logLevel: "error" });
  await expectBuildWorks(join(app, "dist"));
});

test("it generates in a webpack build, which ships the default pair's weights alone", async () => {
  const path = join(app, "packed");
  const stats = await promisify(webpack)({ mode: "production", context: app, entry: "./main.js", output: { path } });
  expect(stats.toJson().errors).toEqual([]);
  expect(stats.toJson().warnings.filter(({ message }) => /Critical dependency/.test(message))).toEqual([]);
  writeFileSync(join(path, "index.html"), '<!doctype html><body><script src="main.js"></script>');
  await expectBuildWorks(path);
});

test.each([
  ["iife", ""],
  ["esm", 'type="module"'],
])("under esbuild's %s, it names the file that it misses, and works once that is copied", async (format, type) => {
  const folder = join(app, format);
  buildSync({
    entryPoints: [join(app, "main.js")],
    bundle: true,
    format,
    outdir: join(folder, "js"),
    logLevel: "error",
  });
  const files = { "index.html": `<!doctype html><body><script ${type} src="js/main.js"></script>` };
  const site = await serve(folder, { files });
  onTestFinished(site.close);
  const page = await newPage();
  onTestFinished(() => page.close());
  await page.goto(site.url);
  expect(await page.locator("output").innerText()).toContain(
    `${site.url}js/worker.js is missing (404). Copy worker.js, chunks/ and weights/ there`,
  );

  for (const name of ["worker.js", "chunks", "weights/maskgit", "weights/grit-vq"])
    cpSync(join("lib", name), join(folder, "js", name), { recursive: true });
  await page.reload();
  await expectDefaultWorks(page);
  await expectOtherFamilyLoads(page, weights.url);
});
