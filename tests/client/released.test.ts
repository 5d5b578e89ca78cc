/** The model folder and the token files that release 0.1.0 wrote. tests/fixtures/v1/README.md says how. */
import { describe, expect, onTestFinished, test } from "vitest";
import { readTokenFile } from "../../src/ui/studio/files/tokens.ts";
import { useEngine } from "../support/engine.ts";
import { expectSamePixels, fetchBytes } from "../support/models.ts";
import { withReleasedDecoder } from "../support/released-decoder.ts";

const FIXTURES = "/tests/fixtures/v1";
const OWN_FILES = [
  "README.md",
  "manifest.json",
  "model.safetensors",
  "tokenizer/manifest.json",
  "tokenizer/model.safetensors",
];

const it = useEngine();

const fetchFixture = async (path) => (await fetch(`${FIXTURES}/${path}`)).blob();

async function fetchPicture(path) {
  const bitmap = await createImageBitmap(await fetchFixture(path));
  const context = new OffscreenCanvas(bitmap.width, bitmap.height).getContext("2d", { willReadFrequently: true });
  context.drawImage(bitmap, 0, 0);
  return context.getImageData(0, 0, bitmap.width, bitmap.height);
}

/** As an `<input webkitdirectory>` gives it. */
async function pickedFile(path) {
  const file = new File([await fetchFixture(path)], path.split("/").at(-1));
  return Object.defineProperty(file, "webkitRelativePath", { value: path });
}

async function expectDrawsAsReleased(source) {
  const { options, tokens } = JSON.parse(await (await fetchFixture("results/own.json")).text());
  const model = await it.engine.loadGenerator(source);
  onTestFinished(() => model.dispose());
  expect(model).toMatchObject({
    id: "maskgit",
    license: "CC0-1.0",
    size: 32,
    conditions: [{ name: "class", values: ["disc", "square"] }],
  });

  const result = await model.generate(options);
  expect([...result.tokens[0]]).toEqual(tokens);
  expectSamePixels(result.images[0], await fetchPicture("results/own.png"));
}

test("a folder from the training command opens by its URL, and draws what it drew", async () => {
  const url = new URL(`${FIXTURES}/own/`, location.href).href;
  onTestFinished(async () => {
    await it.engine.storage.remove(url);
    await it.engine.storage.remove(`${url}tokenizer/`);
  });
  await expectDrawsAsReleased(url);
});

test("it opens as local files too", async () => {
  await expectDrawsAsReleased(await Promise.all(OWN_FILES.map((path) => pickedFile(`own/${path}`))));
});

describe("a token file of grit-vq, which names weights that today's replace", () => {
  async function decodedBy(source) {
    const { code } = await readTokenFile(await fetchFixture("tokens/grit-vq.tokens.json"));
    const tokenizer = await it.engine.loadTokenizer(source);
    onTestFinished(() => tokenizer.dispose());
    return tokenizer.decode(code);
  }

  test("decodes to the picture that it did, but for the palette's pull of at most 7 levels", async () => {
    const { data } = await decodedBy("grit-vq");
    const released = (await fetchPicture("tokens/grit-vq.png")).data;
    expect(data).toHaveLength(released.length);
    expect(Math.max(...Array.from(data, (byte, i) => Math.abs(byte - released[i])))).toBeLessThanOrEqual(7);
  });

  test("and to that very picture without the palette", async () => {
    const manifest = await (await fetch("/weights/grit-vq/manifest.json")).json();
    const files = [
      new File([withReleasedDecoder(manifest)], "manifest.json"),
      new File([await fetchBytes("/weights/grit-vq/model.safetensors")], "model.safetensors"),
    ];
    expectSamePixels(await decodedBy(files), await fetchPicture("tokens/grit-vq.png"));
  });
});

test.each([
  ["a line of ids", "d-ar"],
  ["continuous tokens", "l-detok"],
  ["several ids per position", "rvq"],
  ["the first few ids of each position", "rvq-depth-3"],
  ["groups of signs", "wetok"],
  ["groups of bits", "bld"],
  ["a line with its mask", "mvq"],
])("a token file with %s decodes to the picture that it did", async (_, name) => {
  const file = await readTokenFile(await fetchFixture(`tokens/${name}.tokens.json`));
  const tokenizer = await it.engine.loadTokenizer(file.tokenizer);
  onTestFinished(() => tokenizer.dispose());
  expectSamePixels(await tokenizer.decode(file.code), await fetchPicture(`tokens/${name}.png`));
});
