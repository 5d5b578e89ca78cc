/** Moving rows by index. They copy words, so that they serve ids and floats alike. */
import { overElements } from "./elementwise.ts";
import { family } from "./kernel.ts";

export const gatherKernel = family("gather", (element: "u32" | "vec4u") => ({
  buffers: { table: element, ids: "u32", out: `mut ${element}` },
  params: { count: "u32", width: "u32", taken: "u32", listed: "u32", rows: "u32", tables: "u32", fill: "u32" },
  ...overElements(/* wgsl */ `
    let row = i / p.width;
    let id = ids[row % p.listed];
    let at = (row / p.taken % p.tables * p.rows + min(id, p.rows - 1u)) * p.width + i % p.width;
    out[i] = select(${element}(p.fill), table[at], id < p.rows);`),
}));

export const scatterKernel = family("scatter", () => ({
  buffers: { values: "u32", ids: "u32", into: "mut u32" },
  params: { count: "u32", width: "u32", given: "u32", listed: "u32", length: "u32" },
  ...overElements(/* wgsl */ `
    let row = i / p.width;
    into[(row / p.given * p.length + ids[row % p.listed]) * p.width + i % p.width] = values[i];`),
}));
