/** The other libraries' WGSL, as they write it at run time in Chromium. It is kept until they or the capture change. */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { callerOf, withPage } from "../../scripts/harness.ts";
import type * as inBrowser from "./peers-page.ts";
import { CACHE, digest } from "./toolchain.ts";

const DEPENDENCIES = [
  "bench/rdna2/peers-page.ts",
  "node_modules/onnxruntime-web/package.json",
  "node_modules/@tensorflow/tfjs-backend-webgpu/package.json",
];

const CONFIG = {
  optimizeDeps: { entries: ["bench/rdna2/peers-page.ts"], exclude: ["onnxruntime-web"] },
};

export async function peerOperations(): Promise<inBrowser.PeerOperation[]> {
  const file = join(CACHE, `peers-${digest(DEPENDENCIES.map((path) => readFileSync(path, "utf8")).join())}.json`);
  if (!existsSync(file)) {
    console.error("Running onnxruntime-web and tfjs…");
    const captured = await withPage("/bench/", CONFIG, (page) =>
      callerOf<typeof inBrowser>(page, "/bench/rdna2/peers-page.ts")("capture"),
    );
    writeFileSync(file, JSON.stringify(captured));
  }
  return JSON.parse(readFileSync(file, "utf8"));
}
