import { expect, test } from "vitest";
import { brokenLinks, missingPaths } from "../../scripts/check-links.ts";

test.each([
  ["[a](api.md#the-engine)", 0],
  ["[a](api.md#raes-encoder)", 0],
  ["[a](../src/index.ts)", 0],
  ["[a](https://example.com/nothing.md)", 0],
  ["# `One`\n# One\n[a](#one) [b](#one-1)", 0],
  ["`[a](nothing.md)`\n```\n[a](nothing.md)\n```", 0],
  ["[a](nothing.md)", 1],
  ["[`a`](nothing.md)", 1],
  ["[a](api.md#nothing)", 1],
  ["```\n# One\n```\n[a](#one)", 1],
  ["[![a](nothing.png)](nothing.md)", 2],
  ['<img src="nothing.png">', 1],
  ["[a]: nothing.md", 1],
])("%j has %i broken links", (page, count) => {
  expect(brokenLinks("docs/page.md", page)).toHaveLength(count);
});

test.each([
  ["Its twin is src/index.ts.", 0],
  ["`src/engine/`", 0],
  ["Its twin is training/nothing.py.", 1],
  ["`src/nothing/`", 1],
])("%j names %i missing files", (text, count) => {
  expect(missingPaths("page", text)).toHaveLength(count);
});
