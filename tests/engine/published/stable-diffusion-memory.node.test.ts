/** Stable Diffusion's GPU memory at its real shapes and WebGPU's default limits. docs/memory.md gives these peaks. */
import { expect, test } from "vitest";
import { CountingDevice } from "../../../src/engine/device/counting.ts";
import { residencyOf } from "../../../src/engine/loading/residency/residency.ts";
import { hollowLoader, jobWith } from "../../support/hollow-folders.ts";

const GB = 1e9;

test.for([
  { name: "SD 1.5", side: 512, most: 3 * GB },
  { name: "SD 1.5", side: 512, quantize: "int8", most: 2 * GB },
  { name: "SDXL-Turbo", side: 512, quantize: "int8", limit: 3.5 * GB, reloads: [[], ["text_encoder_2", "vae"]] },
  { name: "SDXL", side: 1024, most: 9.2 * GB },
  { name: "SDXL", side: 1024, quantize: "int8", limit: 3.5 * GB, reloads: [["unet"], ["text_encoder_2", "unet"]] },
])("$name draws $side px with previews, quantize $quantize, limit $limit", async (row, { annotate }) => {
  const { name, side, quantize, limit, most = limit } = row;
  const device = new CountingDevice();
  if (limit) residencyOf(device).limitTo(limit);
  const loader = hollowLoader(device);
  const { gpuBytes } = await loader.inspect(name, { quantize });
  const model = await loader.load(name, { quantize });
  const options = name === "SDXL-Turbo" ? {} : { steps: 2, negativePrompt: "blurry" };
  const draw = async (more) => {
    loader.takeReads();
    const { images } = await model.generate({ ...options, ...more }, jobWith({ preview: async () => {} }));
    expect(images).toMatchObject([{ width: side, height: side }]);
    return loader.takeReads();
  };
  await draw({ seed: 1 });
  const reloads = limit ? [await draw({ seed: 2 }), await draw({ prompt: "an owl" })] : [];
  const { peakBytes } = device.stats();
  expect(peakBytes).toBeLessThanOrEqual(most);
  expect(reloads).toEqual(row.reloads ?? []);
  await annotate(`weights ${gpuBytes}, peak ${peakBytes}`);
});
