/** Runs a pipeline's text encoders, each in a stage of its own, on those texts that it has not seen lately. */
import type { Device } from "../../device/device.ts";
import type { DiffusionPipeline } from "../../loading/model.ts";
import type { Pass } from "../../loading/residency/footprints.ts";
import type { TextEmbedding, TextEncoder } from "../../published/diffusion.ts";
import type { DiffusionPlan } from "./plan.ts";

/** SDXL's embeddings of so many texts take 5 MB. */
const TEXTS_KEPT = 8;

/** By encoder and then by a text's ids, the least recently used first. */
const recent = new WeakMap<TextEncoder, Map<string, TextEmbedding>>();

async function embed(device: Device, encoder: TextEncoder, ids: number[]): Promise<TextEmbedding> {
  const [states, pooled] = await device.scope(() => {
    const own = encoder.encode(device, ids);
    return device.read(own.states, ...(own.pooled ? [own.pooled] : []));
  });
  return { states: new Float32Array(states), pooled: pooled && new Float32Array(pooled) };
}

async function embeddingsOf({ device, job, stage, standIn }: Pass, encoder: TextEncoder, texts: number[][]) {
  const known = new Map(recent.get(encoder));
  const isNew = (ids: number[]): boolean => !known.has(ids.join());
  async function embedNew(): Promise<void> {
    for (const ids of texts)
      if (isNew(ids)) known.set(ids.join(), await device.run(() => embed(device, encoder, ids), job.signal));
  }
  if (texts.some(isNew)) await stage(embedNew);

  const used = texts.map((ids) => [ids.join(), known.get(ids.join()) as TextEmbedding] as const);
  for (const [key] of used) known.delete(key);
  if (!standIn) recent.set(encoder, new Map([...known, ...used].slice(-TEXTS_KEPT)));
  return used.map(([, embedding]) => embedding);
}

export async function encodePrompts(
  pass: Pass,
  { generator: { network } }: DiffusionPipeline,
  { options }: DiffusionPlan,
): Promise<{ embeddings: Record<string, TextEmbedding[]>; truncated: boolean }> {
  const embeddings: Record<string, TextEmbedding[]> = {};
  let truncated = false;
  for (const [component, encoder] of Object.entries(network.textEncoders ?? {})) {
    const texts = network.textsOf?.(options).map((text) => encoder.tokenize(text)) ?? [];
    const ids = texts.map((text) => text.ids);
    truncated ||= texts.some((text) => text.truncated);
    embeddings[component] = await embeddingsOf(pass, encoder, ids);
  }
  return { embeddings, truncated };
}
