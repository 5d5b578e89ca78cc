import { beforeAll, expect, test } from "vitest";
import { growth } from "./engine.ts";
import { goldenRepaint, isRepainted, offPink } from "./goldens.ts";
import { range, rowsOf } from "./reference.ts";

/** Declares what any generator must do through the public API. `few` are options that make it quick. */
export function keepsTheContract(it, id, few) {
  const wanted = { seed: 2, condition: { style: "miniavs", background: "pink" }, ...few };
  let model;
  let tokenizer;
  beforeAll(async () => {
    model = await it.engine.loadGenerator(id);
    tokenizer = await it.engine.loadTokenizer(it.engine.catalog.generators.find((own) => own.id === id).tokenizer);
    return () => Promise.all([model.dispose(), tokenizer.dispose()]);
  });

  test("takes attributes, previews, and draws picture i the same at any count, in one readback", async () => {
    const previews = [];
    const onPreview = (preview) => previews.push(preview);
    const { images, tokens, codes, order } = await model.generate({ ...wanted, count: 2, onPreview });
    expect(Math.max(...images.map(offPink))).toBeLessThan(20);
    expect(previews.length).toBeGreaterThan(1);
    for (const { step, decided } of previews)
      expect([...decided[1]]).toEqual(Array.from(order[1], (at) => Number(at <= step)));
    expect(tokens[1]).toBeInstanceOf(tokenizer.codes ? Uint32Array : Float32Array);
    expect((await tokenizer.decode(structuredClone(codes[1]))).data).toEqual(images[1].data);

    const one = () => model.generate(wanted);
    expect((await one()).tokens[0]).toEqual(tokens[0]);
    expect(await growth(it.engine, one)).toMatchObject({ allocations: 0, compilations: 0, readbacks: 1 });
  });

  test("cancels", async () => {
    const controller = new AbortController();
    const call = model.generate({ ...few, signal: controller.signal, onProgress: () => controller.abort("enough") });
    await expect(call).rejects.toBe("enough");
  });

  test("repaints only the tokens under the mask, if it repaints", async () => {
    const edit = goldenRepaint();
    const call = model.generate({ ...edit, ...few, seed: 1, temperature: model.options.temperature && 2 });
    if (!model.edits.includes("mask")) return expect(call).rejects.toMatchObject({ code: "INVALID_OPTION" });
    const [before, after] = [(await tokenizer.encode(edit.image)).tokens, (await call).tokens[0]].map((words) =>
      rowsOf(words, words.length / 64).map(String),
    );
    expect(after.map((token, i) => token !== before[i])).toEqual(range(64).map((i) => isRepainted(i >> 3, i & 7)));
  });
}
