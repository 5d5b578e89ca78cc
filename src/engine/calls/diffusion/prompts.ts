/** Runs a pipeline's text encoders, each in a task of its own, on those texts that it has not seen lately. */
import type { Device } from "../../device/device.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import type { TextEmbedding, TextEncoder } from "../../published/diffusion.ts";
import type { DiffusionPlan } from "./plan.ts";

/** SDXL's embeddings of so many texts take 5 MB. */
const TEXTS_KEPT = 8;

/** By encoder and text, the least recently used first. */
const recent = new WeakMap<TextEncoder, Map<string, TextEmbedding>>();

async function embed(device: Device, encoder: TextEncoder, ids: number[]): Promise<TextEmbedding> {
  const { states, pooled } = encoder.encode(device, ids);
  const [ofStates, ofPooled] = await device.read(states, ...(pooled ? [pooled] : []));
  return { states: new Float32Array(ofStates), pooled: ofPooled && new Float32Array(ofPooled) };
}

async function embeddingOf(device: Device, encoder: TextEncoder, ids: number[], signal: AbortSignal) {
  const known = recent.get(encoder) ?? new Map<string, TextEmbedding>();
  recent.set(encoder, known);
  const key = ids.join();
  const embedding = known.get(key) ?? (await device.run(() => embed(device, encoder, ids), signal));
  known.delete(key);
  known.set(key, embedding);
  for (const old of [...known.keys()].slice(0, -TEXTS_KEPT)) known.delete(old);
  return embedding;
}

export async function encodePrompts(
  device: Device,
  { generator: { network } }: DiffusionPipeline,
  { options }: DiffusionPlan,
  signal: AbortSignal,
): Promise<{ embeddings: Record<string, TextEmbedding[]>; truncated: boolean }> {
  const embeddings: Record<string, TextEmbedding[]> = {};
  let truncated = false;
  for (const [component, encoder] of Object.entries(network.textEncoders ?? {})) {
    const texts = network.textsOf?.(options).map((text) => encoder.tokenize(text)) ?? [];
    truncated ||= texts.some((text) => text.truncated);
    const own: TextEmbedding[] = [];
    for (const { ids } of texts) own.push(await embeddingOf(device, encoder, ids, signal));
    embeddings[component] = own;
  }
  return { embeddings, truncated };
}
