/** A workload runs the engine's own code on a stand-in device, which notes the kernels that it meets. */
import type { Device } from "../../../src/engine/device/device.ts";
import { parametersOf } from "../../../src/engine/loading/parameters.ts";
import type { Parameters } from "../../../src/engine/nn/layer.ts";
import { PLAIN } from "../../../src/engine/weights/packing.ts";
import { quantizedFormat } from "../../../src/engine/weights/quantize.ts";
import { INT4_BLOCKS } from "../../../src/wgsl/int4-blocks.ts";
import { inBlocks, PACKED_ELEMENT, type WeightFormat } from "../../../src/wgsl/loaders.ts";
import { InventedWeights } from "../../invented-weights.ts";

export interface Workload {
  name: string;
  run(device: Device): Promise<unknown>;
  /** Only for a single operation, whose heaviest kernel then has a row in the table. */
  row?: Row;
}

export interface Row {
  /** What it must reach with every large tile, in f32 and in half precision. */
  target?: { density: number; waves: number };
  /** With every large tile, and the small one in f32, its share of multiply-adds is at most so far below that operation's. */
  near?: { operation: string; within: number };
}

/** Builds a network from these weights, and runs it. */
export type Network = (device: Device, p: Parameters) => unknown;

/** A transformer's further blocks meet no further kernels. */
export const DEPTH = 2;

export const FORMATS = [...Object.keys(PACKED_ELEMENT), INT4_BLOCKS] as WeightFormat[];

export const nameOf = (format: WeightFormat): string => (inBlocks(format) ? format.name : format);

/** Weights without values, packed in this format wherever loading could, and else in int8. */
export function emptyParameters(device: Device, format: WeightFormat): Parameters {
  function formatOf(_: string, inputs: number, plain: boolean): WeightFormat {
    const onlyPlain = format === "int4" || inBlocks(format);
    return onlyPlain && quantizedFormat("int4", inputs, plain) === "int8" ? "int8" : format;
  }
  return parametersOf(new InventedWeights(device, (_, shape) => ({ dtype: "F32", shape })), { ...PLAIN, formatOf });
}
