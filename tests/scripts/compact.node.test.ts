import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { compact } from "../../scripts/compact.ts";

/** A run of operator characters is one token, so that joining two would show. A comment ends with its line or string. */
const tokens = (code) => code.replace(/\/\*\*.*?\*\/|\/\/[^"\n]*/gs, "").match(/[\w.]+|[-+*/=<>!&|^%]+|\S/g);

/** The files that have WGSL of their own. */
const FILES = readdirSync("src/wgsl").filter((file) => readFileSync(`src/wgsl/${file}`, "utf8").includes("/* wgsl */"));

test.each(FILES)("the package's copy of %s is shorter, with the same tokens", (file) => {
  const code = readFileSync(`src/wgsl/${file}`, "utf8");
  expect(tokens(compact(code))).toEqual(tokens(code));
  expect(compact(code).length).toBeLessThan(code.length);
});

test("what a template puts in stays apart from the words and signs beside it", () => {
  const template = (text) => `\`${text.replaceAll("#", "$")}\``;
  const code = template("let #{name} = 1.0 - #{x}; // Why.\n  return #{name} * (a - -b);");
  expect(compact(code)).toBe(template("let #{name} =1.0- #{x};return #{name} *(a- -b);"));
});
