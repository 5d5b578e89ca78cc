/** An encoder that a tokenizer does not bundle. Its manifest names the published files, and pins them by SHA-256. */
import { SmaltiError } from "../../contract/errors.ts";
import type { Job } from "../../contract/job.ts";
import { invalid } from "../../contract/options.ts";
import { invalidModel } from "../../contract/schema.ts";
import type { Device, Tensor } from "../device/device.ts";
import type { Layer, Parameters } from "../nn/layer.ts";
import { Deposit } from "../weights/cache/deposit.ts";
import { entriesOf, type Owner } from "../weights/cache/records.ts";
import { readTensors } from "../weights/download.ts";
import { type Folder, localFolder } from "../weights/hosts/folder.ts";
import { filesBehind, hubFolder, remoteFolder } from "../weights/hosts/host.ts";
import { Progress } from "../weights/hosts/retries.ts";
import { bytesOf, type Manifest, type WeightFile } from "../weights/manifest.ts";
import type { Hosts, Source } from "./locate.ts";
import type { TokenizerModel } from "./model.ts";
import { parametersOf } from "./parameters.ts";
import { residencies } from "./residency/on-demand.ts";
import { Weights } from "./weights.ts";

export interface Encoder {
  layer: Layer;
  tensors: Tensor[];
}

/** The folder that the caller chose, or else the repository on Hugging Face. */
export function encoderFolder(
  { encoder, location }: Manifest,
  chosen?: Source,
  hubUrl?: string,
): [Folder, WeightFile[]] {
  if (!encoder) throw invalidModel(location, "names no encoder");
  const { repository, files } = encoder;
  if (!chosen || ("url" in chosen && chosen.repository === repository)) return [hubFolder(repository, hubUrl), files];
  if ("url" in chosen) return [remoteFolder(filesBehind(chosen.url, hubUrl)), files];
  if ("files" in chosen)
    return [
      localFolder(
        chosen.files,
        files.slice(0, 1).map(({ path }) => path),
        `a copy of ${repository}`,
      ),
      files,
    ];
  throw invalid(`encoder must be a folder that holds ${repository}. Pass its URL, a directory handle or its files.`);
}

export async function loadEncoder(
  device: Device,
  { manifest, network }: TokenizerModel,
  chosen: Source | undefined,
  { hubUrl }: Hosts,
  { signal, on }: Job,
): Promise<Encoder> {
  const [folder, files] = encoderFolder(manifest, chosen, hubUrl);
  const build = network.pretrainedEncoder as (p: Parameters) => Layer;
  const residency = residencies.get(device);
  residency?.checkWeights(bytesOf(files), folder.locate(""));
  const progress = new Progress(bytesOf(files), on.download);
  // These files belong to the tokenizer's record if that is stored, and else are listed on their own.
  const entries = entriesOf(files);
  const id = manifest.encoder?.repository ?? "";
  const owner: Owner = { id, kind: "tokenizer", url: folder.locate(""), entries, sufficient: [Object.keys(entries)] };
  const deposit = folder.remote ? new Deposit(owner) : undefined;
  const tensors = await readTensors({ folder, signal, progress, deposit }, files).catch((cause: unknown) => {
    if (!(cause instanceof SmaltiError)) throw cause;
    const cure = `That file is ${id}, as published. A folder that holds it can be given as encoder.`;
    throw new SmaltiError(cause.code, `${cause.message} ${cure}`, { cause });
  });
  async function upload(): Promise<Encoder> {
    const weights = new Weights(device, { tensors, location: folder.locate("") });
    try {
      const layer = await device.run(() => build(parametersOf(weights)));
      weights.forgetStored();
      return { layer, tensors: weights.constants };
    } catch (error) {
      await device.run(() => device.release(weights.constants));
      throw error;
    }
  }
  return residency?.loadFixed(upload, signal, bytesOf(files)) ?? upload();
}
