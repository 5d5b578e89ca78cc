import { expect, test } from "vitest";
import { circles, violations } from "../../scripts/check-imports.ts";

test.each([
  ["engine/ops/a.ts", "../nn/layer.ts", 1],
  ["engine/nn/a.ts", "../sampling/masked.ts", 1],
  ["engine/sampling/a.ts", "../generators/maskgit.ts", 1],
  ["engine/generators/a.ts", "../published/config.ts", 1],
  ["engine/loading/a.ts", "../calls/plan.ts", 1],
  ["engine/weights/a.ts", "../nn/layer.ts", 1],
  ["engine/ops/a.ts", "../gpu/gpu.ts", 1],
  ["engine/calls/a.ts", "../gpu/gpu.ts", 1],
  ["engine/gpu/a.ts", "../ops/matmul.ts", 1],
  ["contract/a.ts", "../wgsl/kernel.ts", 1],
  ["ui/a.ts", "../engine/runtime.ts", 1],
  ["client/a.ts", "../engine/runtime.ts", 1],
  ["stray.ts", "./contract/types.ts", 1],
  ["engine/stray.ts", "../contract/types.ts", 1],
  ["ui/parts/a.ts", "../../index.ts", 0],
  ["engine/nn/a.ts", "../ops/matmul.ts", 0],
  ["engine/published/dit/a.ts", "../../generators/latent.ts", 0],
])("%s importing %s gives %i complaints", (file, path, count) => {
  expect(violations(`src/${file}`, `import { a } from "${path}";`)).toHaveLength(count);
  expect(violations(`src/${file}`, `import type { A } from "${path}";`)).toHaveLength(count);
  expect(violations(`src/${file}`, `await import("${path}");`)).toHaveLength(count);
});

test("a circle is found whatever kind of import closes it, and a diamond is none", () => {
  const diamond = {
    "src/a.ts": 'import { b } from "./b.ts"; import { c } from "./c.ts";',
    "src/b.ts": 'export * from "./inner/d.ts";',
    "src/c.ts": 'import "./inner/d.ts";',
    "src/inner/d.ts": "",
  };
  expect(circles(diamond)).toEqual([]);
  for (const closing of ['import type { A } from "../a.ts";', 'type A = import("../a.ts").A;'])
    expect(circles({ ...diamond, "src/inner/d.ts": closing })).toEqual([
      "A circle: src/a.ts → src/b.ts → src/inner/d.ts → src/a.ts",
    ]);
});
