import * as ort from "onnxruntime-web/webgpu";
import type { Run } from "../case.ts";
import { type KernelPeer, permute } from "../operands.ts";
import { type Feed, Graph } from "./onnx-graph.ts";
import { ATTENTIONS, conv } from "./ort-layers.ts";

export const PROVIDERS = ["webgpu", "wasm"] as const;
export type Provider = (typeof PROVIDERS)[number];

ort.env.logLevel = "error";
ort.env.wasm.numThreads = Math.min(4, navigator.hardwareConcurrency);

async function onDevice({ values, shape }: Feed): Promise<ort.Tensor> {
  const device = await ort.env.webgpu.device;
  const usage = GPUBufferUsage.STORAGE | GPUBufferUsage.COPY_SRC | GPUBufferUsage.COPY_DST;
  const buffer = device.createBuffer({ size: 16 * Math.ceil(values.byteLength / 16), usage });
  device.queue.writeBuffer(buffer, 0, values);
  return ort.Tensor.fromGpuBuffer(buffer, {
    dataType: values instanceof Int32Array ? "int32" : "float32",
    dims: shape,
  });
}

async function session(provider: Provider, build: (graph: Graph) => string): Promise<Run> {
  const graph = new Graph();
  const output = build(graph);
  const externalData = graph.takeExternalData();
  const model = await ort.InferenceSession.create(graph.serialise(output), {
    executionProviders: [provider],
    externalData,
    logSeverityLevel: 3,
  });
  const feeds: Record<string, ort.Tensor> = {};
  for (const [name, feed] of graph.feeds) {
    feeds[name] = provider === "webgpu" ? await onDevice(feed) : new ort.Tensor(feed.values, feed.shape);
  }
  return async () => (await model.run(feeds))[output]?.data as Float32Array;
}

/** Sessions cannot be created side by side. */
export async function sessions(provider: Provider, ...builds: ((graph: Graph) => string)[]): Promise<Run[]> {
  const runs: Run[] = [];
  for (const build of builds) runs.push(await session(provider, build));
  return runs;
}

export const ortPeer: KernelPeer<Promise<Run[]>> = {
  matmul: (x, w) => sessions("webgpu", (g) => g.op("MatMul", [g.input(x), g.constant(permute(w, 1, 0))])),
  conv: (x, w) => sessions("webgpu", (g) => conv(g, g.input(x), w)),
  attention(...qkv) {
    const [, , heads = 0, headWidth = 0] = qkv[0].shape;
    const ways = Object.values(ATTENTIONS).map(
      (attend) => (g: Graph) =>
        attend(
          g,
          qkv.map((x) => g.input(x)),
          heads,
          headWidth,
        ),
    );
    return sessions("webgpu", ...ways);
  },
};
