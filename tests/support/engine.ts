import { afterAll, beforeAll, expect } from "vitest";
import { createEngine } from "../../src/index.ts";

/** An engine with the default pair, for all of a file's tests. */
export function useEngine() {
  const context = {};
  beforeAll(async () => {
    context.engine = await createEngine({ weightsUrl: "/weights" });
    context.model = await context.engine.loadGenerator("maskgit");
    context.tokenizer = await context.engine.loadTokenizer("grit-vq");
  });
  afterAll(() => context.engine.dispose());
  return context;
}

export const expectFailure = (call, code, message = /./) =>
  expect(call).rejects.toMatchObject({ name: "SmaltiError", code, message: expect.stringMatching(message) });

/** How much each counter grows during `work`. */
export async function growth(engine, work) {
  const before = await engine.stats();
  await work();
  return Object.fromEntries(Object.entries(await engine.stats()).map(([name, value]) => [name, value - before[name]]));
}
