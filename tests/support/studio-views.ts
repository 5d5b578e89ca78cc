/** A studio without the bundled generators, whose views a test file shows one at a time. */
import { afterAll, beforeAll, expect, inject, vi } from "vitest";
import { createEngine } from "../../src/index.ts";
import { Studio } from "../../src/ui/studio/studio.ts";
import { CompareView } from "../../src/ui/studio/views/compare.ts";
import { EditView } from "../../src/ui/studio/views/edit.ts";
import { GenerateView } from "../../src/ui/studio/views/generate.ts";
import { MaskPainter } from "../../src/ui/studio/views/mask-painter.ts";
import { OtherModels } from "../../src/ui/studio/views/other-models.ts";

export const PATIENCE = { timeout: 150_000 };

customElements.define("smalti-generate-view", GenerateView);
customElements.define("smalti-edit-view", EditView);
customElements.define("smalti-compare-view", CompareView);
customElements.define("smalti-mask-painter", MaskPainter);
customElements.define("smalti-other-models", OtherModels);

export function sharedStudio() {
  let engine;
  let studio;

  beforeAll(async () => {
    // The address is the test runner's own.
    for (const method of ["pushState", "replaceState"]) vi.spyOn(history, method).mockImplementation(() => {});
    engine = await createEngine({ weightsUrl: "/weights/", hubUrl: inject("hub") });
    studio = new Studio({ ...engine, catalog: { generators: [], tokenizers: [] } });
  });
  afterAll(async () => {
    document.body.replaceChildren();
    vi.restoreAllMocks();
    await engine.dispose();
  });

  async function show(View, view, done) {
    document.body.replaceChildren();
    studio.update({ view });
    const element = Object.assign(new View(), { studio });
    document.body.append(element);
    await expect.poll(() => element.textContent, PATIENCE).toMatch(done);
    return element;
  }

  return { studio: () => studio, show };
}
