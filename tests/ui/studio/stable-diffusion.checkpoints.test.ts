/** The studio's views, with a seeded Stable Diffusion folder. */
import { expect, test, vi } from "vitest";
import { EditView } from "../../../src/ui/studio/views/edit.ts";
import { GenerateView } from "../../../src/ui/studio/views/generate.ts";
import { OtherModels } from "../../../src/ui/studio/views/other-models.ts";
import { PATIENCE, sharedStudio } from "../../support/studio-views.ts";

const { studio, show } = sharedStudio();

function type(view, name, value) {
  const field = view.querySelector(`[name="${name}"]`);
  field.value = value;
  field.dispatchEvent(new Event("change"));
}

const press = (view, label) =>
  [...view.querySelectorAll("button")].find(({ textContent }) => textContent === label).click();

test("its card says that the safety checker is left out, and it opens at the quick preset", async () => {
  const view = await show(OtherModels, "generate", /Other models/);
  type(view, "address", "seeded/sd-1");
  press(view, "Check");
  await expect.poll(() => view.textContent, PATIENCE).toMatch(/safety checker, which is neither downloaded nor run/);
  press(view, "Download and open");
  await expect.poll(() => studio().model?.id, PATIENCE).toBe("StableDiffusionPipeline");
  expect(studio().settings.options).toEqual({ scheduler: "dpm++2m", karras: true, steps: 20 });
});

test("Generate says when a prompt is cut, and a preset keeps the prompt", async () => {
  const prompt = "the fox ".repeat(60);
  studio().update({ settings: { ...studio().settings, options: { prompt, steps: 2 } } });
  const view = await show(GenerateView, "generate", /Drawn in .* its end was not read/);
  view.remove();
  type(view, "preset", "draft");
  expect(studio().settings.options).toEqual({ prompt, scheduler: "dpm++2m", karras: true, steps: 10 });
});

test("Edit redraws the picture under a prompt of its own", async () => {
  studio().update({ settings: { ...studio().settings, options: { prompt: "the fox", steps: 2 } } });
  const view = await show(EditView, "edit", /Paint over/);
  const generate = vi.spyOn(studio().model, "generate");
  type(view, "prompt", "the snow");
  press(view, "Redraw the whole picture");
  await expect.poll(() => view.textContent, PATIENCE).toMatch(/Redrawn\./);
  expect(generate.mock.lastCall[0]).toMatchObject({ prompt: "the snow", strength: 0.8, steps: 2 });
});
