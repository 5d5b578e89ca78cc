/**
 * `tint.ts DAWN FILE.wgsl…` prints the SPIR-V that Dawn hands a Vulkan driver for each file. It is a process of its
 * own, because Dawn tells that only to its standard output.
 */
import { readFileSync } from "node:fs";

const [dawn = "", ...files] = process.argv.slice(2);
const { create }: { create(flags: string[]): GPU } = await import(dawn);

const gpu = create([
  "enable-dawn-features=allow_unsafe_apis,dump_shaders,disable_blob_cache",
  "disable-dawn-features=use_spirv_reconvergence_mode", // Debian 12's RADV is older than that extension.
]);
const adapter = await gpu.requestAdapter();
if (!adapter) throw new Error("Dawn found no adapter. Remove bench/.cache/rdna2, so that lavapipe is installed again.");
// The default limits, so that a kernel which exceeds them fails here.
const device = await adapter.requestDevice({ requiredFeatures: ["shader-f16", "subgroups"] });

for (const file of files) {
  const module = device.createShaderModule({ label: file, code: readFileSync(file, "utf8") });
  await device.createComputePipelineAsync({ layout: "auto", compute: { module } }).catch(async (error: Error) => {
    const { messages } = await module.getCompilationInfo();
    const reasons = messages.map(({ lineNum, message }) => `Line ${lineNum}: ${message}`);
    throw new Error([`Dawn refused ${file}.`, ...reasons, error.message].join("\n"));
  });
}
device.destroy();
process.exit(); // Dawn's own threads would keep the process alive.
