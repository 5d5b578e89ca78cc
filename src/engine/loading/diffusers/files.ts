/** Finds a component's weights under the names that diffusers and transformers give them. */
import * as v from "valibot";
import { invalid, show } from "../../../contract/options.ts";
import { invalidModel, parse, parseJson } from "../../../contract/schema.ts";
import { Inventory } from "../../weights/cache/inventory.ts";
import { filesOf, piecesOf, type TensorFile } from "../../weights/checkpoint.ts";
import { type Folder, unlessNotFound } from "../../weights/hosts/folder.ts";
import { readSmall } from "../../weights/hosts/transfer.ts";
import { FileName, STANDARD } from "../../weights/manifest.ts";
import { describeFile } from "../../weights/tensor-file.ts";

const MAX_SHARDS = 256;
/** Half the download, and the engine computes in f32 either way. */
const PREFERRED = "fp16";
/** Safetensors come before pickles. */
const SUFFIXES = ["safetensors", "bin", "pt", "pth", "ckpt"];
const ShardIndex = v.object({ weight_map: v.record(v.string(), FileName) });

export interface Query {
  folder: Folder;
  signal: AbortSignal;
  variant?: string;
  /** The components whose weights come from elsewhere. */
  replaced?: string[];
  /** The folder's files as earlier loads described them. */
  known?: TensorFile[];
}

/** Of what was loaded from this address in the folder. A digest vouches only for pieces that are all still there. */
export async function storedFiles(folder: Folder, path = ""): Promise<TensorFile[]> {
  if (!folder.remote) return [];
  const inventory = await Inventory.at(folder.locate(path));
  const files = inventory.records.flatMap(({ checkpoint }) => (checkpoint ? filesOf(checkpoint) : []));
  const isWhole = (file: TensorFile): boolean => inventory.has(piecesOf(file).map(({ key }) => key));
  return files.map((file) => (isWhole(file) ? file : { ...file, digest: undefined }));
}

/** What is stored of the same file is kept, whatever commit it came from. */
export async function readFile({ folder, signal, known = [] }: Query, path: string): Promise<TensorFile> {
  const sha256 = folder.listed?.(path)?.sha256;
  const same = known.find((own) => own.digest && own.path === path && sha256 && own.sha256 === sha256);
  if (same) return same;
  const file = await describeFile(folder, path, signal);
  const stored = known.find(({ fingerprint }) => fingerprint === file.fingerprint);
  return sha256 ? { ...file, ranges: stored?.ranges ?? [] } : (stored ?? file);
}

async function readShards(query: Query, prefix: string, name: string): Promise<TensorFile[] | undefined> {
  const location = query.folder.locate(prefix + name);
  const bytes = await readSmall(query.folder, prefix + name, 2 ** 24, query.signal).catch(unlessNotFound);
  if (!bytes) return undefined;
  const shards = new Set(Object.values(parse(ShardIndex, parseJson(bytes, location), location).weight_map));
  if (shards.size > MAX_SHARDS) throw invalidModel(location, `lists more than ${MAX_SHARDS} shards`);
  return Promise.all([...shards].sort().map((shard) => readFile(query, prefix + shard)));
}

/** As in diffusers, a component that lacks the variant has its standard files used. */
export async function findWeights(query: Query, prefix: string, stem: string): Promise<TensorFile[]> {
  const { folder, variant = PREFERRED } = query;
  const infixes = variant === STANDARD ? [""] : [`.${variant}`, ""];
  const pickleStem = stem.replace(/^model$/, "pytorch_model");
  for (const suffix of SUFFIXES) {
    const name = suffix === "bin" ? pickleStem : stem;
    for (const infix of infixes) {
      const whole = await readFile(query, `${prefix}${name}${infix}.${suffix}`).catch(unlessNotFound);
      const files = whole ? [whole] : await readShards(query, prefix, `${name}.${suffix}.index${infix}.json`);
      if (files) return files;
    }
  }
  const cure = 'Use the whole folder. If its files are of a variant, such as "bf16", pass that as variant.';
  const problem = `has no ${stem}.safetensors or ${pickleStem}.bin`;
  throw invalidModel(folder.locate(prefix) || "The chosen folder", problem, cure);
}

export function checkVariant({ variant = STANDARD }: Query, files: TensorFile[]): void {
  if (variant !== STANDARD && !files.some(({ path }) => path.includes(`.${variant}`)))
    throw invalid(`The checkpoint has no variant ${show(variant)}. Leave variant out.`);
}
