import { expect, test } from "vitest";
import { violations } from "../../scripts/check-imports.ts";

test.each([
  ["engine/ops/a.ts", "../nn/layer.ts", 1],
  ["engine/nn/a.ts", "../sampling/masked.ts", 1],
  ["engine/sampling/a.ts", "../generators/maskgit.ts", 1],
  ["ui/a.ts", "../engine/runtime.ts", 1],
  ["client/a.ts", "../engine/runtime.ts", 1],
  ["stray.ts", "./types.ts", 1],
  ["ui/parts/a.ts", "../../index.ts", 0],
  ["engine/nn/a.ts", "../ops/matmul.ts", 0],
])("%s importing %s gives %i complaints", (file, path, count) => {
  expect(violations(file, `import { a } from "${path}";`)).toHaveLength(count);
  expect(violations(file, `await import("${path}");`)).toHaveLength(count);
});
