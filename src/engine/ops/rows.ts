import { PRIVATE_ROWS, type RowLayout, SHARED_ROWS } from "../../wgsl/rows.ts";
import type { Gpu } from "../gpu/gpu.ts";

/** How this device's profile lays `rows` out, and in how many workgroups. */
export function planRows(gpu: Gpu, rows: number): { layout: RowLayout; groups: number } {
  const { profile, subgroups } = gpu.info;
  const shared = subgroups ? { lanes: gpu.subgroupSize, rowsPerGroup: 1, subgroups } : SHARED_ROWS;
  const layout = profile === "hardware" ? shared : PRIVATE_ROWS;
  return { layout, groups: Math.ceil(rows / layout.rowsPerGroup) };
}
