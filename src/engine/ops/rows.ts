import { PRIVATE_ROWS, type RowLayout, SHARED_ROWS } from "../../wgsl/rows.ts";
import type { Gpu } from "../gpu/gpu.ts";

/** How this device's profile lays `rows` out, and in how many workgroups. */
export function planRows(gpu: Gpu, rows: number): { layout: RowLayout; groups: number } {
  const layout = gpu.info.profile === "hardware" ? SHARED_ROWS : PRIVATE_ROWS;
  return { layout, groups: Math.ceil(rows / layout.rowsPerGroup) };
}
