/** Loads published checkpoints. A rehearsal says which bytes each network needs, and only those are fetched. */
import type { Job } from "../../../contract/job.ts";
import type { Inspection } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import { PIPELINES } from "../../published/catalog.ts";
import { unsupported } from "../../published/config.ts";
import { Deposit } from "../../weights/cache/deposit.ts";
import { checkpointRecord } from "../../weights/cache/records.ts";
import { type Checkpoint, filesOf, type Range, type TensorFile } from "../../weights/checkpoint.ts";
import { sha256 } from "../../weights/digest.ts";
import type { Folder } from "../../weights/hosts/folder.ts";
import { Progress } from "../../weights/hosts/retries.ts";
import type { Manifest } from "../../weights/manifest.ts";
import { PieceReader, StalePiecesError } from "../../weights/pieces.ts";
import { covers, lengthOf, rangesToFetch } from "../../weights/ranges.ts";
import type { Loras } from "../loras/loras.ts";
import type { LoadedPipeline, Model } from "../model.ts";
import { assemble, type Blueprint, type DryRun, mapValues, type Rehearsal, rehearse } from "../rehearsal.ts";
import { bytesOf } from "../residency/eviction.ts";
import { residencyOf } from "../residency/residency.ts";
import type { Weights } from "../weights.ts";
import { blueprintOf, type FileTensor, type Form } from "./blueprint.ts";
import { rangeOf, readAhead, StreamedComponent } from "./component.ts";
import { skippedOf } from "./describe.ts";

// Through this file, so that all of the folder's code is one chunk.
export { modulesOf } from "./blueprint.ts";
export { describe } from "./describe.ts";

function refuseUnknown({ stateDict: { tensors, location }, known }: Weights): void {
  for (const [name, tensor] of tensors)
    if (!known.has(tensor)) throw unsupported(location, `comes with the tensor "${name}"`);
}

function wantedOf(file: TensorFile, { fills, read }: Weights): Range[] {
  const filling = fills.filter(({ source }) => (source as FileTensor).file === file);
  const building = ([...read] as FileTensor[]).filter((tensor) => tensor.file === file);
  return [...filling.map(rangeOf), ...building.map(({ from, to }): Range => [from, to])];
}

/** Rehearses, and sets each file's ranges. Those of a stored copy stay if they suffice, so that it is found again. */
function plan(device: Device, { components }: Checkpoint, blueprint: Blueprint & { loras?: Loras }): Rehearsal {
  const rehearsal = rehearse(device, blueprint);
  for (const [name, weights] of Object.entries(rehearsal.weights)) {
    refuseUnknown(weights);
    blueprint.loras?.check(weights);
    residencyOf(device).checkWeights(
      bytesOf(weights),
      weights.stateDict.location,
      "Pass quantize, choose a smaller model",
    );
    for (const file of components[name]?.files ?? []) {
      const wanted = wantedOf(file, weights);
      if (!covers(file.ranges, wanted))
        Object.assign(file, { ranges: rangesToFetch(wanted, file.bytes), digest: undefined });
    }
  }
  return rehearsal;
}

const downloadOf = (checkpoint: Checkpoint): number => lengthOf(filesOf(checkpoint).flatMap(({ ranges }) => ranges));

export async function inspectCheckpoint(device: Device, checkpoint: Checkpoint, form: Form): Promise<Inspection> {
  const { kind, architecture: id, license } = checkpoint;
  const blueprint = await blueprintOf(checkpoint, form);
  const { gpuBytes } = plan(device, checkpoint, blueprint);
  const previews = PIPELINES[id]?.previews;
  const { pixelRange } = blueprint;
  const skipped = await skippedOf(checkpoint);
  return {
    kind,
    id,
    published: true,
    license,
    bytes: downloadOf(checkpoint) + (blueprint.loras?.bytes ?? 0),
    gpuBytes,
    urls: [checkpoint.url, ...(blueprint.loras?.urls ?? [])],
    ...(previews && { previews }),
    ...(pixelRange && { pixelRange }),
    ...(skipped.length > 0 && { skipped }),
  };
}

/** Codes name their autoencoder by the bytes that were loaded. */
async function identify(manifest: Manifest, files: TensorFile[]): Promise<void> {
  manifest.files = files.map(({ path, bytes, digest = "" }) => ({ path, bytes, sha256: digest }));
  manifest.vocabulary = await sha256(manifest.files.map((file) => file.sha256).join(""));
}

async function loadOnce(
  device: Device,
  { folder, checkpoint, stored }: { folder: Folder; checkpoint: Checkpoint; stored?: boolean },
  { signal, on }: Job,
  form: Form,
  dryRun?: DryRun,
): Promise<LoadedPipeline> {
  const blueprint = await blueprintOf(checkpoint, form);
  const { loras } = blueprint;
  const rehearsal = plan(device, checkpoint, blueprint);
  const { id, kind, url, entries } = checkpointRecord(checkpoint);
  // A cache that has refused the model is not offered its components again.
  let cached = true;
  const newDeposit = () =>
    folder.remote && cached ? new Deposit({ id, kind, url, entries, sufficient: [] }) : undefined;
  const deposit = newDeposit();
  const progress = new Progress(downloadOf(checkpoint) + (loras?.bytes ?? 0), on.download);
  const pieces = new PieceReader({ folder, signal, progress, deposit });
  progress.underWay = true; // The host has just served the files' headers, or the cache has all that is needed.
  progress.add(0);
  void rehearsal.compile(dryRun, signal);

  await readAhead(pieces, Object.values(rehearsal.weights).flatMap(({ read }) => [...read]) as FileTensor[]);
  const { weights, pipeline } = assemble(device, blueprint, true);
  for (const own of Object.values(weights)) own.forgetStored();
  const filesIn = (name: string): TensorFile[] => checkpoint.components[name]?.files ?? [];
  const components = mapValues(
    weights,
    (own, name) => new StreamedComponent(device, own, filesIn(name), () => ({ folder, deposit: newDeposit() }), loras),
  );
  const constants = Object.values(weights).flatMap((own) => own.constants);
  const residency = residencyOf(device);
  try {
    // A GPU without room for the largest says so here, before the weights are downloaded.
    await residency.admit(Object.values(components), signal);
    await loras?.download(signal, progress);
    for (const component of Object.values(components)) await component.fill(pieces, signal);
    signal.throwIfAborted();
  } catch (error) {
    await residency.forget({ components }).catch(() => {});
    throw error;
  }
  if (pipeline.tokenizer) await identify(pipeline.tokenizer.manifest, filesIn("autoencoder"));
  ((pipeline.generator ?? pipeline.tokenizer) as Model).tensors = constants;
  // Committing the stored version again would drop what has come of a newer one.
  cached = stored || ((await deposit?.commit(checkpointRecord(checkpoint))) ?? true);
  return { ...pipeline, components, cached: cached && (loras?.cached ?? true) };
}

/** Damage that an earlier load left in the cache is no reason for this one to fail. */
export async function loadCheckpoint(...load: Parameters<typeof loadOnce>): Promise<LoadedPipeline> {
  const [, { checkpoint }] = load;
  for (let left = filesOf(checkpoint).length; ; left--) {
    try {
      return await loadOnce(...load);
    } catch (error) {
      if (!(error instanceof StalePiecesError) || left === 0) throw error;
    }
  }
}
