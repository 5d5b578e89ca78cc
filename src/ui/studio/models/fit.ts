/** Whether this device can run a model, as far as a page can tell before it has tried. */
import type { DeviceInfo } from "../../../index.ts";
import { fileSize } from "../../parts/activity.ts";

export interface Fit {
  verdict: "yes" | "unsure" | "slow" | "no";
  text: string;
}

/** What is known of a model, where the size of its weights would mislead. */
export interface Needs {
  webGpu: boolean;
  /** Of memory, for a picture. */
  bytes: number;
  /** It follows that figure. */
  remark: string;
}

type Device = Pick<DeviceInfo, "kind" | "software">;

/** What a picture needs beside the weights. Stable Diffusion 1.5 needs this much at 512 px. */
const WORKING_SHARE = 0.3;
/** From here on, a picture takes minutes on a CPU. */
const HEAVY_BYTES = 100e6;
/** A browser may report no more gigabytes than this, so it can mean any amount. */
const MOST_REPORTED = 8;

/** `gigabytes` is the device's memory. Only some browsers tell that, and none tells the GPU's own. */
export function fitOf(weightBytes: number, { kind, software }: Device, gigabytes?: number, needs?: Needs): Fit {
  if (needs?.webGpu && kind === "wasm") return { verdict: "no", text: "It needs WebGPU, which this browser lacks." };
  if (weightBytes < HEAVY_BYTES) return { verdict: "yes", text: "Runs on this device." };
  const bytes = needs?.bytes ?? weightBytes * (1 + WORKING_SHARE);
  const need = `about ${fileSize(bytes)} of ${software ? "memory" : "GPU memory"}`;
  const remark = needs ? ` ${needs.remark}` : "";
  if (gigabytes && gigabytes < MOST_REPORTED && bytes > gigabytes * 2 ** 29)
    return { verdict: "no", text: `Probably too large: it needs ${need}, and this device has ${gigabytes} GB in all.` };
  if (software) return { verdict: "slow", text: "Very slow here: this browser draws on the CPU, not on a GPU." };
  if (!gigabytes)
    return { verdict: "unsure", text: `It needs ${need}.${remark} This browser does not say how much there is.` };
  return { verdict: "yes", text: `Should run here, if you have ${need} free.${remark}` };
}

export const deviceGigabytes = (): number | undefined => (navigator as { deviceMemory?: number }).deviceMemory;
