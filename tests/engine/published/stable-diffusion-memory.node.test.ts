/** Stable Diffusion's GPU memory at its real shapes and WebGPU's default limits. docs/memory.md gives these peaks. */
import { expect, test } from "vitest";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { residencyOf } from "../../../src/engine/loading/residency/residency.ts";
import { hollowLoader, jobWith } from "../../support/hollow-folders.ts";

const GB = 1e9;

test.for([
  { name: "SD 1.5", side: 512, most: 3 * GB },
  { name: "SD 1.5", side: 512, quantize: "int8", most: 2 * GB },
  { name: "SDXL-Turbo", side: 512, quantize: "int8", limit: 3.5 * GB },
  { name: "SDXL", side: 1024, quantize: "int8", limit: 3.5 * GB, reloadsUnet: true },
])("$name draws $side px with previews, quantize $quantize, limit $limit", async (row, { annotate }) => {
  const { name, side, quantize, limit, most = limit, reloadsUnet = false } = row;
  const device = new CountingDevice();
  if (limit) residencyOf(device).limitTo(limit);
  const loader = hollowLoader(device);
  const { gpuBytes } = await loader.inspect(name, { quantize });
  const model = await loader.load(name, { quantize });
  const options = name === "SDXL-Turbo" ? {} : { steps: 4, negativePrompt: "blurry" };
  const draw = async (more) => {
    loader.takeReads();
    const { images } = await model.generate({ ...options, ...more }, jobWith({ preview: async () => {} }));
    expect(images).toMatchObject([{ width: side, height: side }]);
    return loader.takeReads();
  };
  const reloads = [await draw({ seed: 1 }), await draw({ seed: 2 }), await draw({ prompt: "an owl" })];
  const { peakBytes } = device.stats();
  expect(peakBytes).toBeLessThanOrEqual(most);
  expect(reloads[1]).toEqual(reloadsUnet ? ["unet"] : []);
  expect(reloads[2].includes("unet")).toBe(reloadsUnet);
  await annotate(`weights ${gpuBytes}, peak ${peakBytes}, reloads ${JSON.stringify(reloads)}`);
});
