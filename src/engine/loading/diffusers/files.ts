/** Finds a component's weights under the names that diffusers and transformers give them, and reads their headers. */
import * as v from "valibot";
import { invalid, show } from "../../../contract/options.ts";
import { invalidModel, parse, parseJson } from "../../../contract/schema.ts";
import type { TensorFile } from "../../weights/checkpoint.ts";
import { sha256 } from "../../weights/digest.ts";
import { type Folder, unlessNotFound } from "../../weights/folder.ts";
import { FileName, STANDARD } from "../../weights/manifest.ts";
import { headerEnd, parseHeader, pickled } from "../../weights/safetensors.ts";
import { readSmall, readStart } from "../../weights/transfer.ts";

/** Most headers, and enough weights after them to tell two trainings of one network apart. Stored fingerprints depend on it. */
const HEAD_BYTES = 2 ** 18;
const MAX_SHARDS = 256;
/** Half the download, and the engine computes in f32 either way. */
const PREFERRED = "fp16";
const ShardIndex = v.object({ weight_map: v.record(v.string(), FileName) });

export interface Query {
  folder: Folder;
  signal: AbortSignal;
  variant?: string;
}

async function readHead({ folder, signal }: Query, path: string): Promise<TensorFile> {
  let stamp = "";
  const location = folder.locate(path);
  const onOpen = (own: string): void => {
    stamp = own;
  };
  const first = (length: number) => readStart(folder, path, length, signal, { span: [0, length], onOpen });
  const start = await first(HEAD_BYTES);
  const end = headerEnd(start, location);
  const head = end > HEAD_BYTES / 2 ? await first(end + HEAD_BYTES) : start;
  const tensors = parseHeader(head, location);
  const fingerprint = await sha256(JSON.stringify([location, stamp, await sha256(head)]));
  return { path, bytes: tensors.at(-1)?.to ?? end, stamp, fingerprint, tensors };
}

async function readShards(query: Query, prefix: string, name: string): Promise<TensorFile[] | undefined> {
  const location = query.folder.locate(prefix + name);
  const bytes = await readSmall(query.folder, prefix + name, 2 ** 24, query.signal).catch(unlessNotFound);
  if (!bytes) return undefined;
  const shards = new Set(Object.values(parse(ShardIndex, parseJson(bytes, location), location).weight_map));
  if (shards.size > MAX_SHARDS) throw invalidModel(location, `lists more than ${MAX_SHARDS} shards`);
  return Promise.all([...shards].sort().map((shard) => readHead(query, prefix + shard)));
}

/** As in diffusers, a component that lacks the variant has its standard files used. */
export async function findWeights(query: Query, prefix: string, stem: string): Promise<TensorFile[]> {
  const { folder, signal, variant = PREFERRED } = query;
  const infixes = variant === STANDARD ? [""] : [`.${variant}`, ""];
  for (const infix of infixes) {
    const whole = await readHead(query, `${prefix}${stem}${infix}.safetensors`).catch(unlessNotFound);
    const files = whole ? [whole] : await readShards(query, prefix, `${stem}.safetensors.index${infix}.json`);
    if (files) return files;
  }
  const old = prefix + stem.replace(/^model$/, "pytorch_model");
  for (const path of infixes.flatMap((infix) => [`${old}${infix}.bin`, `${old}.bin.index${infix}.json`])) {
    if (await readStart(folder, path, 64, signal, { span: [0, 64] }).catch(unlessNotFound))
      throw pickled(folder.locate(path));
  }
  const cure = 'Use the whole folder. If its files are of a variant, such as "bf16", pass that as variant.';
  throw invalidModel(folder.locate(prefix) || "The chosen folder", `has no ${stem}.safetensors`, cure);
}

export function checkVariant({ variant = STANDARD }: Query, files: TensorFile[]): void {
  if (variant !== STANDARD && !files.some(({ path }) => path.includes(`.${variant}`)))
    throw invalid(`The checkpoint has no variant ${show(variant)}. Leave variant out.`);
}
