/** What the hardware routes ask of workgroup memory, read from their WGSL. RDNA2 serves eight threads' vectors at once. */
import { expect, test } from "vitest";
import { MAX_HEAD_WIDTH } from "../../src/engine/ops/attention.ts";
import { splitRoute } from "../../src/wgsl/attention-split.ts";
import { queriesPerTile, tiledRoute } from "../../src/wgsl/attention-tiled.ts";
import { range } from "../support/reference.ts";

const SERVED = 8;

const tiled = (headWidth) => tiledRoute({ headWidth, queries: queriesPerTile(headWidth) });

/** Each workgroup array's lengths, from its innermost dimension out, and its bytes. */
function arraysOf(code) {
  const declarations = [...code.matchAll(/var<workgroup> (\w+): (?:array<)+vec(\d)f(.*);/g)];
  return declarations.map(([, name, floats, rest]) => {
    const lengths = rest.match(/\d+/g).map(Number);
    return { name, lengths, bytes: lengths.reduce((a, b) => a * b, 4 * floats) };
  });
}

/** The most turns that a read or a write of the tiles takes, whichever quad of a slice a team stages. */
function worstConflict({ code, threads }) {
  const asBigInts = (text) => text.replace(/\b(\d+)u?\b/g, "$1n");
  const [places] = code.match(/let team = .*;/);
  const [, slot] = code.match(/fn slot_of.* return (.*);/);
  const lengthsOf = Object.fromEntries(arraysOf(code).map(({ name, lengths }) => [name, lengths]));
  const turns = [...code.matchAll(/\b(left|right)((?:\[[^\]]+\])+)/g)].flatMap(([, name, indices]) => {
    const strides = lengthsOf[name].toReversed();
    const terms = indices.slice(1, -1).split("][");
    const address = terms.reduce((outer, term, i) => `(${outer}) * ${strides[i]} + (${term})`);
    const body = `const slot_of = (lane) => ${slot}; ${places} let slot = slot_of(lane); let own_quad = lane & 1;`;
    const at = new Function("thread", asBigInts(`${body} return ${address};`));
    return range(threads / SERVED).flatMap((set) => {
      const vectors = [...new Set(range(SERVED).map((i) => Number(at(BigInt(set * SERVED + i)))))];
      return range(SERVED).map((bank) => vectors.filter((vector) => vector % SERVED === bank).length);
    });
  });
  return Math.max(...turns);
}

test("every head width fits WebGPU's default limits", () => {
  for (let headWidth = 1; headWidth <= MAX_HEAD_WIDTH; headWidth++) {
    for (const { code, threads } of [tiled(headWidth), splitRoute({ headWidth, queries: 1 })]) {
      const arrays = arraysOf(code);
      expect(arrays).toHaveLength(code.split("var<workgroup>").length - 1);
      expect(arrays.reduce((sum, { bytes }) => sum + bytes, 0)).toBeLessThanOrEqual(16384);
      expect(threads).toBeLessThanOrEqual(256);
    }
  }
});

test.each([16, 32, 40, 64, 72, 128, 160, 256, 512])("tiles for heads of width %i have no bank conflicts", (width) => {
  expect(worstConflict(tiled(width))).toBe(1);
});

test("without their gaps, they would have them", () => {
  const { code, threads } = tiled(512);
  expect(worstConflict({ code: code.replace("lane + lane / 8u * 1u", "lane"), threads })).toBe(4);
});
