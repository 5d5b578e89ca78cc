/** The studio's views, with a seeded DDPM opened. */
import { beforeAll, expect, test, vi } from "vitest";
import { CompareView } from "../../../src/ui/studio/views/compare.ts";
import { EditView } from "../../../src/ui/studio/views/edit.ts";
import { GenerateView } from "../../../src/ui/studio/views/generate.ts";
import { sharedStudio } from "../../support/studio-views.ts";

const ENTRY = { id: "other:ddpm", folder: "", title: "DDPM", summary: "", bytes: 0 };
const { studio, show } = sharedStudio();

beforeAll(async () => {
  await studio().adopt(ENTRY, await studio().engine.loadGenerator("seeded/ddpm-google"));
  studio().update({ showsOrder: true });
});

test("Compare draws it by its quick preset, with no order over it", async () => {
  const generate = vi.spyOn(studio().model, "generate");
  const { images } = await studio().model.generate({ steps: 1, width: 32, height: 32 });
  const preview = { step: 50, steps: 50, images, decided: [new Uint8Array(1024).fill(1)], columns: 32 };
  generate.mockImplementationOnce(async ({ onPreview }) => {
    onPreview(preview);
    return { order: [new Uint32Array(1024).fill(50)], networkCalls: 50 };
  });
  const view = await show(CompareView, "compare", /Times include/);
  expect(generate.mock.lastCall[0]).toMatchObject({ scheduler: "ddim", steps: 50 });
  expect([view.querySelectorAll("canvas").length, view.querySelector("svg")]).toEqual([1, null]);
});

test("Generate starts from the quick preset, and frames a picture in its own shape, with no tiles", async () => {
  expect(studio().settings.options).toEqual({ scheduler: "ddim", steps: 50 });
  studio().update({ settings: { ...studio().settings, options: { steps: 2, width: 64, height: 32 } } });
  const view = await show(GenerateView, "generate", /Drawn in/);
  expect(view.querySelector("canvas")).toMatchObject({ width: 64, height: 32 });
  expect(view.querySelector(".picture").style.aspectRatio).toBe("64 / 32");
  expect(view.querySelector("svg")).toBeNull();
  expect(view.textContent).not.toMatch(/token|fill order/i);
});

test("Edit offers repainting alone", async () => {
  const view = await show(EditView, "edit", /Paint over/);
  expect(view.querySelector(".painter").style.aspectRatio).toBe("64 / 32");
  expect(view.textContent).toMatch(/Repaint/);
  expect(view.textContent).not.toMatch(/token|variation|one attribute/i);
});

test("a thousand steps are replayed from a bounded number, with the first and the last", async () => {
  const images = [new ImageData(1, 1)];
  vi.spyOn(studio().model, "generate").mockImplementationOnce(async ({ onPreview }) => {
    for (let step = 1; step <= 1000; step++)
      onPreview({ step, steps: 1000, images, decided: [Uint8Array.of(1)], columns: 1 });
    return { images, order: [] };
  });
  const view = await show(GenerateView, "generate", /Drawn in/);
  const scrubber = view.querySelector(".scrubber input");
  expect([Number(scrubber.max), scrubber.ariaValueText]).toEqual([125, "Step 1000 of 1000"]);
  scrubber.value = "0";
  scrubber.dispatchEvent(new Event("input"));
  await expect.poll(() => scrubber.ariaValueText).toBe("Step 1 of 1000");
});
