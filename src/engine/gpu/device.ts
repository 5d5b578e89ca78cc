/** Opening a WebGPU device, and choosing the kernels that suit it. */
import { messageOf, SmaltiError } from "../../errors.ts";
import type { DeviceInfo, Profile } from "../../types.ts";

export interface DeviceOptions {
  profile?: Profile | "auto";
  /** Takes only what every WebGPU device has: the default limits and no features. */
  baseline?: boolean;
}

export const NO_WEBGPU =
  "Use a current Chrome, Edge, Safari or Firefox, with hardware acceleration switched on in its settings. " +
  "On Linux, Chrome may also need chrome://flags/#enable-unsafe-webgpu.";

function isSoftware(info: Partial<GPUAdapterInfo>): boolean {
  return (
    info.isFallbackAdapter || /swiftshader|llvmpipe|lavapipe|warp/i.test(`${info.architecture} ${info.description}`)
  );
}

async function requestAdapter(): Promise<GPUAdapter> {
  if (!globalThis.isSecureContext) {
    throw new SmaltiError(
      "WEBGPU_UNAVAILABLE",
      "WebGPU needs a secure page. Serve this one over HTTPS or from localhost.",
    );
  }
  if (!navigator.gpu) throw new SmaltiError("WEBGPU_UNAVAILABLE", `This browser has no WebGPU. ${NO_WEBGPU}`);
  const adapter = await navigator.gpu.requestAdapter({ powerPreference: "high-performance" });
  if (!adapter)
    throw new SmaltiError("WEBGPU_UNAVAILABLE", `WebGPU found no graphics adapter it may use. ${NO_WEBGPU}`);
  return adapter;
}

export async function openDevice({ profile = "auto", baseline }: DeviceOptions): Promise<[GPUDevice, DeviceInfo]> {
  const adapter = await requestAdapter();
  const info: Partial<GPUAdapterInfo> = adapter.info ?? {}; // Safari may leave it out.
  const software = isSoftware(info);
  // Kernels take four consecutive threads to be a quad. WGSL does not promise it; software adapters do it.
  const subgroups = !baseline && profile !== "plain" && software && adapter.features.has("subgroups");
  const { maxBufferSize, maxStorageBufferBindingSize } = adapter.limits;
  const wanted: GPUDeviceDescriptor = {
    requiredFeatures: subgroups ? ["subgroups"] : [],
    requiredLimits: baseline ? {} : { maxBufferSize, maxStorageBufferBindingSize },
  };
  const device = await adapter.requestDevice(wanted).catch((cause: unknown) => {
    throw new SmaltiError(
      "WEBGPU_UNAVAILABLE",
      `The graphics adapter refused a device (${messageOf(cause)}). ${NO_WEBGPU}`,
    );
  });
  const name = info.description || [info.vendor, info.architecture].filter(Boolean).join(" ") || "unknown";
  const suited = software ? "software" : "hardware";
  return [device, { adapter: name, software, profile: profile === "auto" ? suited : profile, subgroups }];
}
