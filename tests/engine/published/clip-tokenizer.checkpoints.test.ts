/** CLIP's tokenizer against transformers', on the files and texts of training/published/clip_texts.py. */
import { expect, inject, test } from "vitest";
import { clipTokenizer } from "../../../src/engine/published/clip/tokenizer.ts";

const forms = await (await fetch(`${inject("hub")}seeded/clip-texts/resolve/main/texts.json`)).json();

function tokenizerOf({ files }, changes = {}) {
  const parsed = Object.entries(files).map(([name, text]) => [name, name.endsWith(".json") ? JSON.parse(text) : text]);
  const { "tokenizer_config.json": config, ...extras } = Object.fromEntries(parsed);
  return clipTokenizer({ config: { ...config, ...changes }, extras, location: "test" }, 77);
}

test.each(forms)("tokenizes as transformers does, from the files of $name", (form) => {
  const tokenize = tokenizerOf(form);
  for (const [name, { text, ...expected }] of Object.entries(form.texts))
    expect(tokenize(text), name).toEqual(expected);
});

test("reads half of a surrogate pair, which transformers refuses, as the replacement character", () => {
  const tokenize = tokenizerOf(forms[0]);
  expect(tokenize("fox\ud83e the \udd8a.")).toEqual(tokenize("fox\ufffd the \ufffd."));
});

test("refuses a special token that the vocabulary lacks", () => {
  const form = forms.find(({ name }) => name === "SDXL's second");
  expect(() => tokenizerOf(form, { pad_token: "<pad>" })).toThrow(/names the token "<pad>"/);
});
