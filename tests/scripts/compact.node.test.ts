import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { compact } from "../../scripts/compact.ts";

/** A run of operator characters is one token, so that joining two would show. */
const tokens = (code) => code.replace(/\/\*\*.*?\*\/|\/\/.*?$/gms, "").match(/[\w.]+|[-+*/=<>!&|^%]+|\S/g);

test.each(readdirSync("src/wgsl"))("the package's copy of %s is shorter, with the same tokens", (file) => {
  const code = readFileSync(`src/wgsl/${file}`, "utf8");
  expect(tokens(compact(code))).toEqual(tokens(code));
  expect(compact(code).length).toBeLessThan(code.length);
});
