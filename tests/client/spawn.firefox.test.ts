/** The worker's boundary in a second browser, whose errors and message ports are its own. */
import { expect, onTestFinished, test } from "vitest";
import { createEngine } from "../../src/index.ts";
import { expectFailure } from "../support/engine.ts";

test("a picture crosses to the worker, twice in one call, and comes back", async () => {
  const engine = await createEngine({ weightsUrl: "/weights/", profile: "plain" });
  onTestFinished(() => engine.dispose());
  const image = await createImageBitmap(new ImageData(32, 32));
  const { images } = await (await engine.loadGenerator("fashion")).generate({ image, mask: image });
  expect(new Set(images[0].data)).toEqual(new Set([255]));
});

test("a worker whose script is missing is reported as one that did not start", () => {
  const worker = new Worker(`${location.origin}/weights/missing.js`, { type: "module" });
  return expectFailure(createEngine({ worker }), "WORKER_FAILED", /did not start/);
});
