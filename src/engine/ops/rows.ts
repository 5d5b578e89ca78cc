import { PRIVATE_ROWS, type RowLayout, SHARED_ROWS } from "../../wgsl/rows.ts";
import type { Device } from "../device/device.ts";

/** How this device's profile lays `rows` out, and in how many workgroups. */
export function planRows(device: Device, rows: number): { layout: RowLayout; groups: number } {
  const { profile, subgroups } = device.info;
  const shared = subgroups ? { lanes: device.subgroupSize, rowsPerGroup: 1, subgroups } : SHARED_ROWS;
  const layout = profile === "hardware" ? shared : PRIVATE_ROWS;
  return { layout, groups: Math.ceil(rows / layout.rowsPerGroup) };
}
