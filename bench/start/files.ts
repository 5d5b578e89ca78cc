/** The default pair as the files that a page on onnxruntime-web would download, in base64. */
import { Gpu } from "../../src/engine/gpu/gpu.ts";
import { type CodebookConfig, codebookOf } from "../../src/engine/nn/codebook.ts";
import { bundledRows, shipped } from "../models.ts";
import { Graph } from "../peers/onnx-graph.ts";
import * as graphs from "../peers/ort-graphs.ts";
import { ATTENTIONS } from "../peers/ort-layers.ts";

const base64 = (bytes: Uint8Array): string => btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));

export async function onnxFiles(): Promise<Record<string, string>> {
  const gpu = await Gpu.open();
  async function model(name: string): Promise<string> {
    const g = new Graph();
    const row = await bundledRows(shipped)
      .find((own) => own.name === name)
      ?.prepare(gpu);
    return base64(g.serialise(row?.theirs(graphs, g, ATTENTIONS.plain) ?? ""));
  }
  const { p, manifest } = await shipped(gpu, "grit-vq");
  const codebook = base64(new Uint8Array(codebookOf(p.at("codebook"), manifest.config as CodebookConfig).buffer));
  const files = {
    "step.onnx": await model("maskgit step"),
    "decoder.onnx": await model("grit-vq decoder, 64 px"),
    codebook,
  };
  gpu.destroy();
  return files;
}
