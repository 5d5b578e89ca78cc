/** The built element in the templates of Vue and React themselves. */
import { readFileSync } from "node:fs";
import { buildSync } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import { serve, useBrowser } from "../../support/site.ts";

/** Each renders the attributes as text, and again at every event. `bind` sets the values that the page holds. */
const APPS = {
  Vue: (attributes) => `
    import { createApp, reactive } from "vue/dist/vue.esm-bundler.js";
    const state = reactive({ count: 2, kind: "bag", progress: 0 });
    window.bind = (values) => Object.assign(state, values);
    const app = createApp({
      data: () => state,
      template: \`<p>{{ progress }}</p>
        <smalti-generator ${attributes} :count="count" :conditions="{ class: kind }" @progress="progress++" />\`,
    });
    app.config.compilerOptions.isCustomElement = (tag) => tag.includes("-");
    app.mount("main");`,
  React: (attributes) => `
    import { useState } from "react";
    import { createRoot } from "react-dom/client";
    function App() {
      const [{ count, kind }, setValues] = useState({ count: 2, kind: "bag" });
      const [progress, setProgress] = useState(0);
      window.bind = (values) => setValues((old) => ({ ...old, ...values }));
      const onprogress = () => setProgress((old) => old + 1);
      return <><p>{progress}</p>
        <smalti-generator ${attributes} count={count} conditions={{ class: kind }} onprogress={onprogress} /></>;
    }
    createRoot(document.querySelector("main")).render(<App />);`,
};

const newPage = useBrowser();

async function open(body, files = {}) {
  const html = `<!doctype html>
    <script>
      window.outcomes = [];
      const record = ({ detail: { seed, conditions, message } }) => outcomes.push(message ?? { seed, conditions });
      for (const type of ["result", "error"]) document.addEventListener(type, record, true);
    </script>
    <script type="module" src="element.js"></script>
    ${body}`;
  const site = await serve("lib", { files: { ...files, "index.html": html } });
  onTestFinished(site.close);
  const page = await newPage();
  onTestFinished(() => page.close());
  await page.goto(site.url);
  const outcome = async (index) => (await page.waitForFunction((index) => outcomes[index], index)).jsonValue();
  return { page, outcome };
}

describe.each(Object.keys(APPS))("in %s", (framework) => {
  test("text is read as attributes are, an equal object is no change, and an unset value takes its default", async () => {
    const contents = APPS[framework]('model="fashion" seed="7" steps="3" prompt="" weights-url="" controls');
    const { outputFiles } = buildSync({
      stdin: { contents, loader: "jsx", resolveDir: "." },
      bundle: true,
      jsx: "automatic",
      write: false,
    });
    const { page, outcome } = await open('<main></main><script type="module" src="app.js"></script>', {
      "app.js": outputFiles[0].text,
    });
    expect(await outcome(0)).toEqual({ seed: 7, conditions: [{ class: "bag" }, { class: "bag" }] });
    expect(await page.getByRole("combobox", { name: "Class" }).inputValue()).toBe("bag");
    expect(Number(await page.locator("main > p").innerText())).toBeGreaterThanOrEqual(3);

    await page.evaluate(() => bind({ count: undefined, kind: "coat" }));
    expect(await outcome(1)).toEqual({ seed: 7, conditions: [{ class: "coat" }] });

    await page.getByRole("combobox", { name: "Class" }).selectOption("dress");
    expect(await outcome(2)).toEqual({ seed: 7, conditions: [{ class: "dress" }] });
  });
});

test("empty attributes take their defaults, and a seed that is no number is quoted", async () => {
  const { page, outcome } = await open(
    '<smalti-generator model="" seed="" count=" " prompt="" conditions="" weights-url="" steps="1"></smalti-generator>',
  );
  expect(await outcome(0)).toEqual({
    seed: expect.toSatisfy((seed) => seed > 0),
    conditions: [expect.objectContaining({ style: expect.any(String) })],
  });
  await page.locator("smalti-generator").evaluate((element) => element.setAttribute("seed", "seven"));
  expect(await outcome(1)).toMatch(/seed must be an integer.*"seven"/);
});

test("a value that the model declares may hold separators", async () => {
  const value = "top, short: a; b";
  const manifest = readFileSync("lib/weights/fashion/manifest.json", "utf8").replace('"bag"', JSON.stringify(value));
  const { outcome } = await open(
    `<smalti-generator model="./weights/fashion/" seed="1" steps="1" conditions="class: ${value}"></smalti-generator>`,
    { "weights/fashion/manifest.json": manifest },
  );
  expect(await outcome(0)).toEqual({ seed: 1, conditions: [{ class: value }] });
});
