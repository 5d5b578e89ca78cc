/** Checkpoints in the cache: a description, and each file in pieces, so that a broken download resumes. */
import type { ModelKind, StoredModel } from "../../contract/types.ts";
import { cachedKeys, deleteCached, readVerified, writeTextWithDigest } from "./cache.ts";
import { type Checkpoint, filesOf, type TensorFile } from "./checkpoint.ts";

/** Part of the stored format. */
export const PIECE_BYTES = 2 ** 22;
const CHECKPOINT = "checkpoint:";

export interface Piece {
  key: string;
  from: number;
  bytes: number;
}

export const piecesOf = ({ fingerprint, bytes }: TensorFile): Piece[] =>
  Array.from({ length: Math.ceil(bytes / PIECE_BYTES) }, (_, i) => {
    const from = i * PIECE_BYTES;
    return { key: `piece:${fingerprint}:${i}`, from, bytes: Math.min(PIECE_BYTES, bytes - from) };
  });

const allPieces = (checkpoint: Checkpoint): Piece[] => filesOf(checkpoint).flatMap(piecesOf);

const keyOf = (url: string, kind: ModelKind): string => `${CHECKPOINT}${kind}:${url}`;

async function checkpointAt(key: string): Promise<Checkpoint | undefined> {
  const entry = await readVerified(key);
  return entry && JSON.parse(new TextDecoder().decode(entry.bytes));
}

export const storedCheckpoint = async (url: string, kind?: ModelKind): Promise<Checkpoint | undefined> =>
  (await checkpointAt(keyOf(url, kind ?? "generator"))) ?? (kind ? undefined : checkpointAt(keyOf(url, "tokenizer")));

export async function storedCheckpoints(): Promise<Checkpoint[]> {
  const keys = (await cachedKeys()).filter((key) => key.startsWith(CHECKPOINT));
  return (await Promise.all(keys.map(checkpointAt))).filter((checkpoint) => checkpoint !== undefined);
}

async function dropUnusedPieces(): Promise<void> {
  // The pieces first: a description is written before its pieces, so none that is listed here can be missed below.
  const pieces = (await cachedKeys()).filter((key) => key.startsWith("piece:"));
  const used = new Set((await storedCheckpoints()).flatMap(allPieces).map(({ key }) => key));
  for (const key of pieces) if (!used.has(key)) await deleteCached(key);
}

const sizeOf = (pieces: Piece[]): number => pieces.reduce((sum, { bytes }) => sum + bytes, 0);

/** Before its weights, so that part of a download can be listed and removed. False if they would not all fit. */
export async function storeCheckpoint(checkpoint: Checkpoint): Promise<boolean> {
  if (!(await writeTextWithDigest(keyOf(checkpoint.url, checkpoint.kind), JSON.stringify(checkpoint)))) return false;
  await dropUnusedPieces();
  const keys = new Set(await cachedKeys());
  const { quota = Infinity, usage = 0 } = (await navigator.storage?.estimate().catch(() => undefined)) ?? {};
  return sizeOf(allPieces(checkpoint).filter(({ key }) => !keys.has(key))) <= quota - usage;
}

export async function listCheckpoints(): Promise<StoredModel[]> {
  const keys = new Set(await cachedKeys());
  return (await storedCheckpoints()).flatMap((checkpoint) => {
    const { architecture: id, kind, url } = checkpoint;
    const bytes = sizeOf(allPieces(checkpoint).filter(({ key }) => keys.has(key)));
    return bytes ? [{ id, kind, url, bytes }] : [];
  });
}

export async function removeCheckpoint(url: string): Promise<void> {
  for (const kind of ["generator", "tokenizer"] as const) await deleteCached(keyOf(url.replace(/\/?$/, "/"), kind));
  await dropUnusedPieces();
}
