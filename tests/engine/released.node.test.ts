/** What release 0.1.0 declared, which types cannot see. Today's catalogue may only add to it. */
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { METHODS } from "../../src/engine/catalog.ts";
import { AUTOENCODERS, PIPELINES } from "../../src/engine/published/catalog.ts";
import { readJson } from "../support/released.ts";

const declared = readJson("declared.json");

const entryOf = (kind, id) => METHODS[kind].find((entry) => entry.id === id);

function expectOptionsKept(today = {}, released) {
  for (const [name, then] of Object.entries(released)) {
    const now = today[name];
    const types = then.type === "integer" ? ["integer", "number"] : [then.type];
    expect(types, name).toContain(now?.type);
    expect(now.default, name).toBe(then.default);
    if ("min" in then) expect(now.min, name).toBeLessThanOrEqual(then.min);
    if ("max" in then) expect(now.max, name).toBeGreaterThanOrEqual(then.max);
    if ("maxLength" in then) expect(now.maxLength, name).toBeGreaterThanOrEqual(then.maxLength);
    if ("values" in then) expect(now.values, name).toEqual(expect.arrayContaining(then.values));

    // An exclusion is an error, so a new one may only name a value that is new too.
    for (const [other, spec] of Object.entries(released)) {
      const excluded = now.excludes?.[other] ?? [];
      const existing = excluded.filter((value) => spec.values?.includes(value) ?? true);
      expect(then.excludes?.[other] ?? [], `${name} and ${other}`).toEqual(expect.arrayContaining(existing));
    }
  }
}

function expectMethodKept(method, { options, presets, edits }) {
  expectOptionsKept(method.OPTIONS, options);
  expect(method.PRESETS ?? {}).toMatchObject(presets);
  // Only a loaded model knows whether it offers `change`. tests/released.e2e.test.ts asks those that did.
  const known = edits.filter((edit) => edit !== "change");
  expect(method.EDITS ?? ["mask", "variation"]).toEqual(expect.arrayContaining(known));
}

test("the default models are the same", () => {
  expect(METHODS.generator[0].id).toBe(declared.generators[0].entry.id);
  expect(METHODS.tokenizer[0].id).toBe(declared.tokenizers[0].entry.id);
});

test.each(declared.generators)("the generator $entry.id takes all that it took", async (released) => {
  const entry = entryOf("generator", released.entry.id);
  expect(entry).toMatchObject(released.entry);
  expectMethodKept(await entry.load(), released);

  const manifest = JSON.parse(readFileSync(`public/weights/${entry.folder}/manifest.json`, "utf8"));
  const variants = ["standard", ...Object.keys(manifest.variants ?? {})];
  expect(variants).toEqual(expect.arrayContaining(released.variants));
  for (const [name, values] of Object.entries(released.conditions)) {
    const condition = manifest.conditions.find((own) => own.name === name);
    expect(condition?.values, name).toEqual(expect.arrayContaining(values));
  }
});

test.each(declared.tokenizers)("the tokenizer $entry.id takes all that it took", async (released) => {
  const { tools = [], ...names } = released.entry;
  const entry = entryOf("tokenizer", names.id);
  expect(entry).toMatchObject(names);
  expect(entry.tools ?? []).toEqual(expect.arrayContaining(tools));

  const method = await entry.load();
  expectOptionsKept(method.OPTIONS, released.options);
  expectOptionsKept(method.ENCODING, released.encodeOptions);
});

test.each(declared.pipelines)("$name takes all that it took", async (released) => {
  expectMethodKept(await PIPELINES[released.name].load(), released);
});

test("the published autoencoders are still known", () => {
  expect(Object.keys(AUTOENCODERS)).toEqual(expect.arrayContaining(declared.autoencoders));
});
