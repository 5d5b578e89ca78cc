/** In the browser: runs the other libraries' operations, and notes the WGSL that they compile. */
import type { Run } from "../case.ts";
import { type KernelPeer, random } from "../operands.ts";
import { ortPeer } from "../peers/ort.ts";
import { tfjsPeer } from "../peers/tfjs.ts";

export interface PeerOperation {
  name: string;
  sources: string[];
}

type Peer = KernelPeer<Run[] | Promise<Run[]>>;

const heads = () => random(1, 256, 2, 64);

/** Large enough for each library to choose its kernel for large operands. */
const OPERATIONS: Record<string, (peer: Peer) => Run[] | Promise<Run[]>> = {
  "product, f32": (peer) => peer.matmul(random(512, 128), random(512, 128)),
  "convolution, f32": (peer) => peer.conv(random(1, 32, 32, 32), random(128, 32, 3, 3)),
  "attention 64": async (peer) => (await peer.attention(heads(), heads(), heads())).slice(0, 1), // Any fused way.
};

export async function capture(): Promise<PeerOperation[]> {
  const sources: string[] = [];
  const { createShaderModule } = GPUDevice.prototype;
  GPUDevice.prototype.createShaderModule = function (descriptor) {
    sources.push(descriptor.code);
    return createShaderModule.call(this, descriptor);
  };
  const captured: PeerOperation[] = [];
  for (const [library, peer] of Object.entries({ "onnxruntime-web": ortPeer, tfjs: await tfjsPeer() })) {
    for (const [operation, waysOf] of Object.entries(OPERATIONS)) {
      if (library === "tfjs" && operation.startsWith("attention")) continue; // It has no kernel for that.
      for (const run of await waysOf(peer)) await run();
      captured.push({ name: `${library}: ${operation}`, sources: sources.splice(0) });
    }
  }
  return captured;
}
