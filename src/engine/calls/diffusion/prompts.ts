/** Runs a pipeline's text encoders, each in a stage of its own, on those texts that it has not seen lately. */
import type { DiffusionPipeline } from "../../loading/model.ts";
import type { Pass } from "../../loading/residency/footprints.ts";
import type { TextEmbedding, TextEncoder } from "../../published/diffusion.ts";
import type { DiffusionPlan } from "./plan.ts";

/** SDXL's embeddings of so many texts take 5 MB. */
const TEXTS_KEPT = 8;
/** FLUX.2's of three take nearly this. */
const BYTES_KEPT = 48e6;

/** By encoder and then by a text's ids, the least recently used first. */
const recent = new WeakMap<TextEncoder, Map<string, TextEmbedding>>();

async function embed({ device, job, standIn }: Pass, encoder: TextEncoder, ids: number[]): Promise<TextEmbedding> {
  const rows = standIn ? undefined : await encoder.lookUp?.(ids, job.signal);
  function encode() {
    const own = encoder.encode(device, ids, rows);
    return device.read(own.states, ...(own.pooled ? [own.pooled] : []));
  }
  const [states, pooled] = await device.run(() => device.scope(encode), job.signal);
  return { states: new Float32Array(states), pooled: pooled && new Float32Array(pooled) };
}

async function embeddingsOf(pass: Pass, encoder: TextEncoder, texts: number[][]) {
  const { stage, standIn } = pass;
  const known = new Map(recent.get(encoder));
  const isNew = (ids: number[]): boolean => !known.has(ids.join());
  async function embedNew(): Promise<void> {
    for (const ids of texts) if (isNew(ids)) known.set(ids.join(), await embed(pass, encoder, ids));
  }
  if (texts.some(isNew)) await stage(embedNew);

  const used = texts.map((ids) => [ids.join(), known.get(ids.join()) as TextEmbedding] as const);
  for (const [key] of used) known.delete(key);
  const kept = Math.min(TEXTS_KEPT, Math.floor(BYTES_KEPT / (used[0]?.[1].states.byteLength ?? 1)));
  if (!standIn) recent.set(encoder, new Map([...known, ...used].slice(-Math.max(kept, used.length))));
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
