/** A gallery of many pictures, all of them stored by release 0.1.0. Nothing is drawn. */
import { unzipSync } from "fflate";
import sharp from "sharp";
import { beforeAll, expect, test } from "vitest";
import { MARKUP, PATIENCE, PHONE, rawPixels, useStudio } from "../../support/studio.ts";

const COUNT = 80;
const LARGE = [600, 300];
const visit = useStudio();
let tab;
let page;
let view;

const labels = (own = tab) =>
  own.view.locator(".thumbnail").evaluateAll((all) => all.map(({ ariaLabel }) => ariaLabel));
const totalIs = (total, own = tab) => own.view.getByText(`of ${total}`).waitFor();
const patternOf = (i, width, height) => Buffer.from(new Uint8Array(4 * width * height).map((_, at) => at * (i + 1)));

/** The newest is large, and has markup for a label. One more record is of no known version. */
async function seed([count, large, markup]) {
  const opening = indexedDB.open("smalti-gallery");
  opening.onupgradeneeded = () => {
    const store = opening.result.createObjectStore("pictures");
    for (let i = 0; i < count; i++) {
      const [width, height] = i === 0 ? large : [8, 4];
      const pixels = new Uint8ClampedArray(4 * width * height).map((_, at) => (at * (i + 1)) % 256);
      store.put({ version: 1, id: `id${i}`, created: 2e12 - i, label: i ? `n${i}` : markup, width, pixels }, `id${i}`);
    }
    store.put({ version: 9 }, "future");
  };
  await new Promise((resolve) => opening.addEventListener("success", resolve));
  opening.result.close();
}

/** Counts the records that the page reads, by store, in `window.reads`. */
function countReads() {
  const { get } = IDBObjectStore.prototype;
  window.reads = {};
  IDBObjectStore.prototype.get = function (key) {
    reads[this.name] = (reads[this.name] ?? 0) + 1;
    return get.call(this, key);
  };
}

beforeAll(async () => {
  ({ tab } = visit);
  ({ page, view } = tab);
  await page.goto(`${visit.site.url}blank.html`);
  await page.evaluate(seed, [COUNT, LARGE, MARKUP]);
});

test("version 1 is migrated, and a record of an unknown version is left alone", async () => {
  await page.goto(`${visit.site.url}#gallery`);
  await totalIs(COUNT);
  expect((await labels()).slice(0, 3)).toEqual([`Open: ${MARKUP}`, "Open: n1", "Open: n2"]);
  expect(await tab.stored("smalti-gallery", "pictures")).toEqual(["future"]);
  await view.getByText("Safari deletes").waitFor();
});

test("opening it reads one page of thumbnails, and no whole picture", async () => {
  await page.addInitScript(countReads);
  await page.reload();
  await totalIs(COUNT);
  const reads = await page.evaluate("reads");
  expect([reads.entries, reads.files]).toEqual([36, undefined]);
  const sizeOf = (image) => image.decode().then(() => [image.naturalWidth, image.naturalHeight]);
  expect(await view.locator("img").first().evaluate(sizeOf)).toEqual([200, 100]);
  await tab.press("Older");
  await tab.press("Older");
  await view.getByText("73 to 80").waitFor();
  expect([(await labels()).at(-1), await tab.focused()]).toEqual(["Open: n79", "Older"]);
  await tab.press("Newer");
  await tab.press("Newer");
  await view.getByText("1 to 36").waitFor();
});

test("a picture opens at its full size, under a label that stays text", async () => {
  await tab.button(`Open: ${MARKUP}`).press("Enter");
  const image = view.getByRole("img", { name: MARKUP });
  await expect.poll(() => image.evaluate(({ naturalWidth }) => naturalWidth), PATIENCE).toBe(LARGE[0]);
  expect(await tab.focused()).toBe(MARKUP);
  await tab.expectAccessible();
  await tab.button("Close").press("Enter");
  expect(await tab.focused()).toBe(`Open: ${MARKUP}`);
});

test("a double click on Remove takes one picture, other tabs see that, and Undo brings it back whole", async () => {
  const other = await visit.newTab();
  await other.page.goto(`${visit.site.url}#gallery`);
  await totalIs(COUNT, other);
  const before = await labels();
  await tab.button("Remove").first().dblclick({ delay: 100 });
  await totalIs(COUNT - 1, other);
  expect((await labels(other)).slice(0, -1)).toEqual(before.slice(1));
  await page.keyboard.press("Tab");
  expect(await tab.focused()).toBe(`Undo removing: ${MARKUP}`);
  await page.keyboard.press("Enter");
  await totalIs(COUNT, other);
  await expect.poll(() => tab.focused(), PATIENCE).toBe(`Open: ${MARKUP}`);
  expect(await labels()).toEqual(before);
  expect(await rawPixels(await tab.download(tab.button("Save").first()))).toEqual(patternOf(0, ...LARGE));
  await other.page.close();
});

test("a removal can still be undone from another page of the gallery", async () => {
  await tab.button("Remove").nth(1).click();
  await totalIs(COUNT - 1);
  await tab.press("Older");
  await tab.press("Undo last removal");
  await totalIs(COUNT);
  await tab.press("Newer");
  await view.getByText("1 to 36").waitFor();
});

test("on a phone, each target fits a finger", async () => {
  await page.setViewportSize(PHONE);
  const least = (all) => Math.min(...all.flatMap(({ offsetWidth, offsetHeight }) => [offsetWidth, offsetHeight]));
  expect(await view.locator(".gallery button").evaluateAll(least)).toBeGreaterThanOrEqual(44);
});

test("Save all gives every picture, whole and under a name of its own", async () => {
  const files = unzipSync(await tab.download(tab.button("Save all")));
  expect(Object.keys(files)).toHaveLength(COUNT);
  expect(await rawPixels(files["smalti-n79-id79.png"])).toEqual(patternOf(79, 8, 4));
  expect(await sharp(files["smalti-img-src-x-onerror-alert-1-id0.png"]).metadata()).toMatchObject({ width: LARGE[0] });
});
