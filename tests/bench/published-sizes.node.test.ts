import { expect, test } from "vitest";
import { InventedWeights } from "../../bench/invented-weights.ts";
import { CountingDevice } from "../../src/engine/device/counting.ts";
import { product } from "../../src/engine/device/shapes.ts";
import { parametersOf } from "../../src/engine/loading/parameters.ts";
import { sdTurboUnet, sdUnet, sdxlUnet } from "../support/counted-networks.ts";

test.for([
  ["SD 1.5", sdUnet, 859_520_964],
  ["SD-Turbo", sdTurboUnet, 865_910_724],
  ["SDXL", sdxlUnet, 2_567_463_684],
])("%s's U-Net has as many parameters as diffusers counts", ([, network, parameters]) => {
  const device = new CountingDevice();
  const weights = new InventedWeights(device, (_, shape) => ({ dtype: "F32", shape }));
  network(device, parametersOf(weights));
  const shapes = [...weights.stateDict.tensors.values()].map(({ shape }) => shape);
  expect(shapes.reduce((sum, shape) => sum + product(shape), 0)).toBe(parameters);
});
