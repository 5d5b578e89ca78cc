/** How `npm run rdna2` counts, on listings that are short enough to count by eye. */
import { expect, test } from "vitest";
import { figuresOf } from "../../bench/rdna2/figures.ts";
import { missesOf, spillsOf } from "../../bench/rdna2/report.ts";

const STATISTICS = {
  VGPRs: 64,
  "Spilled VGPRs": 0,
  "Spilled SGPRs": 0,
  "Scratch size": 0,
  "LDS size": 8192,
  "Subgroups per SIMD": 8,
};

function listing(assembly, statistics = {}) {
  const header = Object.entries({ ...STATISTICS, ...statistics }).map(([name, value]) => `# ${name}: ${value}`);
  const lines = assembly.split("\n").map((line) => line.trim());
  return [...header, ...lines.filter(Boolean).map((line) => (line.endsWith(":") ? line : `\t${line} ; 0`))].join("\n");
}

/** It turns as often as s10 says, and has a buffer load and no vector instruction of its own. */
const overDepth = (body) => `
  s_mov_b32 s0, 0
  BB1:
  s_cmp_ge_u32 s0, s10
  s_cbranch_scc1 BB9
  buffer_load_dwordx4 v[20:23], v19, s[12:15], 0 offen
  ${body}
  s_add_u32 s0, s0, 1
  s_branch BB1
  BB9:`;

const PRODUCTS = `
  ds_read_b64 v[0:1], v18 offset:16
  v_fmac_f32_e32 v8, v0, v1
  v_fma_f32 v9, v0, -v1, v9`;

const inner = (limit, body = PRODUCTS) => `
  s_mov_b32 s1, 2
  BB2:
  s_cmp_ge_u32 s1, ${limit}
  s_cbranch_scc1 BB3
  ${body}
  s_add_u32 s1, s1, 2
  s_branch BB2
  BB3:`;

const mainLoopOf = (assembly) => figuresOf(listing(assembly)).mainLoop;

test("an inner loop is weighed by its turns, and one that threads share out by the first thread's", () => {
  const staging = `
    v_mov_b32_e32 v5, v4
    BB4:
    v_cmpx_le_u32_e32 0x50, v5
    s_cbranch_scc0 BB5
    v_add_nc_u32_e32 v5, 32, v5
    s_branch BB4
    BB5:`;
  expect(mainLoopOf(overDepth(staging + inner(16)))).toMatchObject({
    multiplyAdds: 7 * 2,
    vectorInstructions: 1 + 3 * 2 + 7 * 2,
    exact: true,
  });
});

test("what the counter skips in a partial slice is not counted", () => {
  const slice = `${PRODUCTS}
    s_add_u32 s2, s1, 1
    s_cmp_lt_u32 s2, 7
    s_cbranch_scc0 BB6
    ${PRODUCTS}
    BB6:`;
  // The counter is 2, 4 and 6, and at 6 the second half is skipped.
  expect(mainLoopOf(overDepth(inner(7, slice)))).toMatchObject({ multiplyAdds: 10, vectorInstructions: 10 });
});

test("a counter may start as the upper half of a 64-bit constant", () => {
  const loop = inner(8)
    .replace("s_mov_b32 s1, 2", "s_bfm_b64 s[2:3], 32, 0")
    .replaceAll(/\bs1\b/g, "s3");
  expect(mainLoopOf(overDepth(loop))).toMatchObject({ multiplyAdds: 8, exact: true });
});

test("an inner loop that a size ends counts once, and cannot meet a target", () => {
  const figures = figuresOf(listing(overDepth(inner("s11"))));
  expect(figures.mainLoop).toMatchObject({ multiplyAdds: 2, vectorInstructions: 2, exact: false });
  expect(missesOf("It", figures, { density: 0.5, waves: 1 })).toEqual([expect.stringContaining("inner loop")]);
});

test("a loop that fetches its own operands is the main one, without the loop over taps around it", () => {
  const depth = inner("s11", `buffer_load_dword v24, v19, s[12:15], 0 offen ${PRODUCTS}`);
  expect(mainLoopOf(overDepth(`v_add_nc_u32_e32 v19, s3, v19 ${depth}`))).toMatchObject({
    multiplyAdds: 2,
    vectorInstructions: 2,
    exact: true,
  });
});

test("packed f16 counts two, and a value stays an operand through a conversion or a broadcast", () => {
  const body = `
    ds_read_b64 v[0:1], v18
    v_pk_fma_f16 v8, v0, v1, v8 op_sel_hi:[0,1,1]
    v_cvt_f32_f16_e32 v2, v0
    v_fmac_f32_e32 v9, v2, v30
    v_readlane_b32 s5, v1, 3
    v_mul_f32_e32 v10, s5, v30`;
  expect(mainLoopOf(overDepth(body))).toMatchObject({ multiplyAdds: 4, vectorInstructions: 5 });
});

test("normalising on the way in, scaling by a constant and rescaling a sum are not useful", () => {
  const body = `
    v_fma_f32 v20, v20, v21, v22
    ds_write_b32 v18, v20
    ds_read_b32 v3, v17
    v_mul_f32_e32 v4, 0x3fb8aa3b, v3
    v_mul_f32_e32 v8, v3, v8
    ${PRODUCTS}`;
  expect(mainLoopOf(overDepth(body))).toMatchObject({ multiplyAdds: 2, vectorInstructions: 5 });
});

test("spills, scratch, too few multiply-adds and too few waves are each a complaint", () => {
  const figures = (statistics) => figuresOf(listing(overDepth(`v_mov_b32_e32 v5, 0 ${inner(10)}`), statistics));
  expect(spillsOf("It", figures())).toEqual([]);
  for (const name of ["Spilled VGPRs", "Spilled SGPRs", "Scratch size"])
    expect(spillsOf("It", figures({ [name]: 3 })), name).toHaveLength(1);
  expect(missesOf("It", figures(), { density: 0.88, waves: 8 })).toEqual([]);
  expect(missesOf("It", figures(), { density: 0.89, waves: 9 })).toEqual([
    "It has 88.8% multiply-adds, and needs 89.0%.",
    "It fits 8 waves, and needs 9.",
  ]);
});

test("a listing without a statistic or without assembly is refused, and never passes for a clean one", () => {
  const whole = listing(overDepth(PRODUCTS));
  expect(() => figuresOf(whole.replace("Spilled VGPRs", "Other"))).toThrow(/did not report "Spilled VGPRs"/);
  expect(() => figuresOf(listing(""))).toThrow(/no assembly/);
});
