import fc from "fast-check";
import { expect, test } from "vitest";
import { family } from "../../src/wgsl/kernel.ts";

/** From so few names and values that variants often agree, or differ only in their nesting. */
const { variant: variants } = fc.letrec((tie) => ({
  value: fc.oneof({ maxDepth: 2 }, fc.constantFrom("a", "b", 0, false), tie("record")),
  record: fc.dictionary(fc.constantFrom("a", "b"), tie("value"), { minKeys: 1, noNullPrototype: true }),
  variant: fc.array(tie("value"), { maxLength: 3 }),
}));

test("equal variants give the same kernel, and any others their own", () => {
  const kernelFor = family("test", () => ({ buffers: {}, params: {}, threads: 1, code: "" }));
  const check = (variant) => {
    const kernel = kernelFor(...variant);
    expect(kernel.variant).toEqual(variant);
    expect(kernelFor(...structuredClone(variant))).toBe(kernel);
  };
  fc.assert(fc.property(variants, check), { seed: 2026, numRuns: 2000 });
});
