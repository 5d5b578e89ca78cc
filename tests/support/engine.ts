import { beforeAll, expect } from "vitest";
import { createEngine } from "../../src/index.ts";

let shared;

async function open() {
  const engine = await createEngine({ weightsUrl: "/weights" });
  return { engine, model: await engine.loadGenerator("maskgit"), tokenizer: await engine.loadTokenizer("grit-vq") };
}

/** An engine with the default pair. Files share it, and so compile each kernel once. */
export function useEngine() {
  const context = {};
  beforeAll(async () => {
    shared ??= open();
    Object.assign(context, await shared);
  });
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
