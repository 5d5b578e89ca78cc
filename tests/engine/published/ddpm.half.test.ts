/** The trained DDPM in half precision, on lavapipe, which has f16. `npm run test:half` runs this. */
import { expect, inject, onTestFinished, test } from "vitest";
import { psnr } from "../../../src/engine/images/psnr.ts";
import { createEngine } from "../../../src/index.ts";
import { expectedOf, imageOf } from "../../support/compare.ts";

const hubUrl = inject("trainedHub");
const { repository, runs } = inject("trainedDdpm");

test("in half precision, it is within 40 dB of diffusers in f32", { timeout: 900_000 }, async () => {
  const engine = await createEngine({ weightsUrl: "/weights/", hubUrl });
  onTestFinished(() => engine.dispose());
  const model = await engine.loadGenerator(repository, { precision: "half" });
  const [owner, name] = repository.split("/");
  const expected = await expectedOf(hubUrl, name, owner);
  const { images, precision } = await model.generate(runs[0]);
  const decibels = psnr(images[0], imageOf(expected["0.images"]));
  console.log(`${runs[0].scheduler}, half: ${decibels.toFixed(1)} dB`);
  expect(precision).toEqual({ generator: "half" });
  expect(decibels).toBeGreaterThanOrEqual(40);
});
