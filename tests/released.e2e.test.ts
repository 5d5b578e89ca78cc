/**
 * Today's build in a browser that holds what release 0.1.0 stored. tests/fixtures/v1/README.md says how that was made.
 * The tests of each group run in order, and share a page.
 */
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { expectSamePixels } from "./support/models.ts";
import { FIXTURES, readFixture, readJson } from "./support/released.ts";
import { withReleasedDecoder } from "./support/released-decoder.ts";
import { pixelsIn, seedCache, seedGallery } from "./support/released-profile.ts";
import { pixelsOf, serve, useBrowser } from "./support/site.ts";

const newPage = useBrowser();

/** Serves `folder`, and opens a blank page of its origin in a fresh profile. */
async function visit(folder, files = {}) {
  const site = await serve(folder, { files: { "blank.html": "<!doctype html>", ...files } });
  const page = await newPage({ serviceWorkers: "block" });
  await page.goto(`${site.url}blank.html`);
  return { site, page };
}

const expectPicture = async (actual, path) => expectSamePixels(actual, await pixelsIn(readFixture(path)));

describe("the studio", () => {
  const kept = readJson("storage/gallery.json").records.map(({ value }) => value);
  const newestFirst = kept.toSorted((a, b) => b.created - a.created);
  let site;
  let page;

  const view = () => page.locator(".view:not([hidden])");
  const query = () => new URL(page.url()).search;
  const shownOn = async (canvas) => pixelsIn(Buffer.from((await pixelsOf(canvas)).split(",")[1], "base64"));
  const settingsOf = (picture) => kept.find(({ pixels }) => pixels === picture).settings;

  async function expectRedraws(picture) {
    await expect.poll(query, { timeout: 10_000 }).toBe(`?${settingsOf(picture)}`);
    const outcome = view().getByRole("status").filter({ hasText: "Drawn in" }).or(page.getByRole("alert"));
    expect(await outcome.first().innerText()).toMatch(/^Drawn in/);
    await expectPicture(await shownOn(view().locator("canvas").first()), picture);
  }

  beforeAll(async () => {
    // Today's decoder draws the same tokens larger. That release's lets a redrawn picture be compared pixel for pixel.
    const path = "weights/grit-vq/manifest.json";
    const manifest = JSON.parse(readFileSync(join("dist", path), "utf8"));
    ({ site, page } = await visit("dist", { [path]: withReleasedDecoder(manifest) }));
    await seedGallery(page);
  });
  afterAll(async () => {
    await page.close();
    await site.close();
  });

  test("the gallery shows each picture whole, under its label", async () => {
    await page.goto(`${site.url}#gallery`);
    await page.getByRole("heading", { name: "Gallery" }).waitFor();
    const thumbnails = page.getByRole("button", { name: /^Open: / });
    await expect.poll(() => thumbnails.count(), { timeout: 10_000 }).toBe(kept.length);
    for (const [i, { label, pixels }] of newestFirst.entries()) {
      expect(await thumbnails.nth(i).getAttribute("aria-label")).toBe(`Open: ${label}`);
      const save = view().getByRole("button", { name: "Save", exact: true }).nth(i);
      const [file] = await Promise.all([page.waitForEvent("download"), save.click()]);
      const shown = await pixelsIn(readFileSync(await file.path()));
      const stored = await pixelsIn(readFixture(pixels));
      expect(shown.width).toBe(stored.width);
      expect(shown.data.equals(stored.data), label).toBe(true);
    }
  });

  test("a link redraws its picture", async () => {
    await page.goto(site.url + readFixture("studio/link.txt").toString().trim());
    await expectRedraws("studio/link.png");
  });

  // Before the PNG is redrawn, which would write its record afresh.
  test("a picture in the gallery brings back its settings", async () => {
    const { label, settings } = kept.find(({ pixels }) => pixels === "studio/saved.png");
    await page.getByRole("link", { name: "Gallery" }).click();
    await page.getByRole("button", { name: `Open: ${label}` }).click();
    await page.getByRole("button", { name: "Use its settings" }).click();
    await expect.poll(query, { timeout: 10_000 }).toBe(`?${settings}`);
  });

  test("a saved PNG brings back its settings, and is redrawn", async () => {
    await view().getByRole("button", { name: "Generate", exact: true }).click(); // Another seed.
    expect(query()).not.toBe(`?${settingsOf("studio/saved.png")}`);
    await page.evaluate(
      (bytes) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([Uint8Array.from(bytes)], "saved.png"));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
      },
      [...readFixture("studio/saved.png")],
    );
    await expectRedraws("studio/saved.png");
  });

  test.each(["edit", "tokenize", "compare", "generate"])("#%s opens its view", async (name) => {
    await page.goto(`${site.url}${query()}#${name}`);
    const current = () => page.locator("nav [aria-current=page]").innerText();
    await expect.poll(current, { timeout: 10_000 }).toMatch(new RegExp(`^${name}$`, "i"));
  });
});

describe("the library", () => {
  // The addresses in the cache's keys. No request for them leaves the browser.
  const OWN = "https://models.test/own/";
  const HUB = "https://hub.test/";
  const REPOSITORY = "maker/amused";
  const FOLDERS = { [OWN]: "own", [`${HUB}${REPOSITORY}/resolve/main/`]: "amused" };
  const declared = readJson("declared.json");
  const weightsSent = [];
  let hostsAreUp = false;
  let site;
  let page;
  let engine;

  function answer(route) {
    if (!hostsAreUp) return route.abort("connectionrefused");
    const url = route.request().url();
    const base = Object.keys(FOLDERS).find((folder) => url.startsWith(folder));
    const path = base && join(FIXTURES, FOLDERS[base], url.slice(base.length));
    const headers = { "access-control-allow-origin": "*", "access-control-expose-headers": "ETag", etag: '"v1"' };
    if (!path || !existsSync(path)) return route.fulfill({ headers, status: 404 });
    if (url.endsWith(".safetensors")) weightsSent.push(url);
    return route.fulfill({ headers, path });
  }

  const listStored = () => engine.evaluate((engine) => engine.storage.list());

  async function expectListsAll() {
    const byAddress = (models) => models.toSorted((a, b) => (a.url + a.kind).localeCompare(b.url + b.kind));
    expect(byAddress(await listStored())).toMatchObject(byAddress(readJson("results/stored.json")));
  }

  beforeAll(async () => {
    ({ site, page } = await visit("lib"));
    await page.context().route(/^https:/, answer);
    await seedCache(page);
    engine = await page.evaluateHandle(
      `import("/index.js").then(({ createEngine }) => createEngine({ hubUrl: "${HUB}" }))`,
    );
  });
  afterAll(async () => {
    await page.close();
    await site.close();
  });

  test("storage lists the cached models, with their sizes", expectListsAll);

  test("a cached checkpoint loads with its host down, and draws what it drew", async () => {
    const { options, tokens } = readJson("results/amused.json");
    const result = await engine.evaluate(
      async (engine, { source, options }) => {
        const model = await engine.loadGenerator(source);
        const { tokens, images } = await model.generate(options);
        const [{ width, height, data }] = images;
        return { license: model.license, tokens: [...tokens[0]], image: { width, height, data: [...data] } };
      },
      { source: REPOSITORY, options },
    );
    expect(result).toMatchObject({ license: "cc0-1.0", tokens });
    await expectPicture(result.image, "results/amused.png");
  });

  test("so does its autoencoder, which decodes the code that it made", async () => {
    const image = await engine.evaluate(
      async (engine, { source, code }) => {
        const tokenizer = await engine.loadTokenizer(source);
        const { width, height, data } = await tokenizer.decode({ ...code, tokens: Uint32Array.from(code.tokens) });
        return { width, height, data: [...data] };
      },
      { source: REPOSITORY, code: readJson("results/code.json") },
    );
    await expectPicture(image, "results/code.png");
  });

  test("a cached model folder loads with its host down", async () => {
    const model = await engine.evaluate(async (engine, source) => {
      const { id, size, cached, conditions } = await engine.loadGenerator(source);
      return { id, size, cached, conditions };
    }, OWN);
    expect(model).toMatchObject({
      id: "maskgit",
      size: 32,
      cached: true,
      conditions: [{ values: ["disc", "square"] }],
    });
  });

  test("with the hosts back, no weights download again", async () => {
    hostsAreUp = true;
    for (const source of [OWN, REPOSITORY])
      await engine.evaluate(async (engine, source) => void (await engine.loadGenerator(source)), source);
    // A checkpoint's three files are each asked for once, for the header that shows whether they have changed.
    expect(weightsSent.filter((url) => url.startsWith(HUB))).toHaveLength(3);
    expect(weightsSent.filter((url) => url.startsWith(OWN))).toEqual([]);
    await expectListsAll();
  });

  test("the package exports what it did, and the element observes the attributes that it did", async () => {
    const paths = Object.keys(JSON.parse(readFileSync("package.json", "utf8")).exports);
    expect(paths).toEqual(expect.arrayContaining(declared.exports.paths));
    // As text, because Vitest rewrites `import` in this file.
    const names = await page.evaluate('import("/index.js").then(Object.keys)');
    expect(names).toEqual(expect.arrayContaining(declared.exports.names));
    const attributes = await page.evaluate(
      'import("/element.js").then(() => customElements.get("smalti-generator").observedAttributes)',
    );
    expect(attributes).toEqual(expect.arrayContaining(declared.attributes));
  });

  // tests/engine/released.node.test.ts checks the other declarations, without loading a model.
  test("the generators that offered `change` still do", async () => {
    for (const { entry, edits } of declared.generators.filter(({ edits }) => edits.includes("change"))) {
      const offered = await engine.evaluate(async (engine, id) => (await engine.loadGenerator(id)).edits, entry.id);
      expect(offered, entry.id).toEqual(expect.arrayContaining(edits));
    }
  });
});
