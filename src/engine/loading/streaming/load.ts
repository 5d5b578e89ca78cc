/** Loads published checkpoints. A rehearsal says which bytes each network needs, and only those are fetched. */
import type { Job } from "../../../contract/job.ts";
import { invalidModel } from "../../../contract/schema.ts";
import type { Inspection } from "../../../contract/types.ts";
import type { Device } from "../../device/device.ts";
import { sum } from "../../device/shapes.ts";
import { unsupported } from "../../published/config.ts";
import { Deposit } from "../../weights/cache/deposit.ts";
import { checkpointRecord } from "../../weights/cache/records.ts";
import { filesOf, type Range, type TensorFile } from "../../weights/checkpoint.ts";
import { sha256 } from "../../weights/digest.ts";
import { blockFormatOf } from "../../weights/gguf-packing.ts";
import { Progress } from "../../weights/hosts/retries.ts";
import type { Manifest } from "../../weights/manifest.ts";
import { PieceReader, StalePiecesError } from "../../weights/pieces.ts";
import { covers, lengthOf, rangesToFetch } from "../../weights/ranges.ts";
import type { LoadedPipeline, Model } from "../model.ts";
import { assemble, type DryRun, mapValues, type Rehearsal, rehearse } from "../rehearsal.ts";
import { bytesOf } from "../residency/eviction.ts";
import { residencyOf } from "../residency/residency.ts";
import type { Weights } from "../weights.ts";
import type { Assembly, FileTensor, LocatedCheckpoint } from "./assembly.ts";
import { rangeOf, readAhead, StreamedComponent } from "./component.ts";
import { embeddingsOf } from "./embeddings.ts";

function refuseUnknown({ stateDict: { tensors, location }, known }: Weights): void {
  for (const tensor of tensors.values())
    if (!known.has(tensor)) throw unsupported(location, `comes with the tensor "${(tensor as FileTensor).name}"`);
}

/** Those that reach the network other than by a fill. */
const unfilledOf = (weights: Weights): FileTensor[] => [
  ...(weights.read as Set<FileTensor>),
  ...embeddingsOf(weights).map(({ tensor }) => tensor),
];

function refuseBlocksOnCpu({ info }: Device, weights: Weights): void {
  const used = [...weights.fills.map(({ source }) => source), ...unfilledOf(weights)];
  const packed = info.kind === "wasm" && used.find(({ dtype }) => blockFormatOf(dtype));
  const cure = "Run it on WebGPU, or choose a file of F16 or BF16.";
  if (packed) throw invalidModel(weights.stateDict.location, `has ${packed.dtype}, which the CPU cannot run`, cure);
}

function wantedOf(file: TensorFile, weights: Weights): Range[] {
  const filling = weights.fills.filter(({ source }) => (source as FileTensor).file === file);
  const others = unfilledOf(weights).filter((tensor) => tensor.file === file);
  return [...filling.map(rangeOf), ...others.map(({ from, to }): Range => [from, to])];
}

/** The files of the component of that name. */
const filesIn = ({ origins }: Assembly, name: string): TensorFile[] =>
  origins.flatMap(({ checkpoint }) => checkpoint.components[name]?.files ?? []);

const allFilesOf = ({ origins }: Assembly): TensorFile[] => origins.flatMap(({ checkpoint }) => filesOf(checkpoint));

/** Rehearses, and sets each file's ranges. Those of a stored copy stay if they suffice, so that it is found again. */
function plan(device: Device, assembly: Assembly): Rehearsal {
  const rehearsal = rehearse(device, assembly);
  for (const [name, weights] of Object.entries(rehearsal.weights)) {
    refuseUnknown(weights);
    refuseBlocksOnCpu(device, weights);
    assembly.loras?.check(unfilledOf(weights));
    residencyOf(device).checkWeights(
      bytesOf(weights),
      weights.stateDict.location,
      "Pass quantize, choose a smaller model",
    );
    for (const file of filesIn(assembly, name)) {
      const wanted = wantedOf(file, weights);
      if (!covers(file.ranges, wanted))
        Object.assign(file, { ranges: rangesToFetch(wanted, file.bytes), digest: undefined });
    }
  }
  return rehearsal;
}

const downloadOf = (assembly: Assembly): number =>
  lengthOf(allFilesOf(assembly).flatMap(({ ranges }) => ranges)) + (assembly.loras?.bytes ?? 0);

export function inspectAssembly(device: Device, assembly: Assembly): Inspection {
  const { origins, loras, remarks } = assembly;
  const { kind, architecture: id, license } = origins[0].checkpoint;
  const { weights, gpuBytes } = plan(device, assembly);
  const inTurns = (assembly.inTurns ?? []).map((name) => bytesOf(weights[name] as Weights));
  return {
    kind,
    id,
    published: true,
    license,
    bytes: downloadOf(assembly),
    gpuBytes: gpuBytes - sum(inTurns) + Math.max(0, ...inTurns),
    urls: [...origins.map(({ checkpoint }) => checkpoint.url), ...(loras?.urls ?? [])],
    ...remarks(),
  };
}

/** Codes name their autoencoder by the bytes that were loaded. */
async function identify(manifest: Manifest, files: TensorFile[]): Promise<void> {
  manifest.files = files.map(({ path, bytes, digest = "" }) => ({ path, bytes, sha256: digest }));
  manifest.vocabulary = await sha256(manifest.files.map((file) => file.sha256).join(""));
}

/** One checkpoint's way from its host, through the cache. */
function supplyOf({ folder, checkpoint, stored }: LocatedCheckpoint, signal: AbortSignal, progress: Progress) {
  const { id, kind, url, entries } = checkpointRecord(checkpoint);
  // A cache that has refused the model is not offered its components again.
  let cached = true;
  const newDeposit = () =>
    folder.remote && cached ? new Deposit({ id, kind, url, entries, sufficient: [] }) : undefined;
  const deposit = newDeposit();
  return {
    components: checkpoint.components,
    pieces: new PieceReader({ folder, signal, progress, deposit }),
    origin: () => ({ folder, deposit: newDeposit() }),
    /** Resolves with whether it is stored. Committing the stored version again would drop what has come of a newer one. */
    async commit(): Promise<boolean> {
      cached = stored || ((await deposit?.commit(checkpointRecord(checkpoint))) ?? true);
      return cached;
    },
  };
}

type Supply = ReturnType<typeof supplyOf>;

async function loadOnce(device: Device, assembly: Assembly, job: Job, dryRun?: DryRun): Promise<LoadedPipeline> {
  const { signal, on } = job;
  const { loras } = assembly;
  const rehearsal = plan(device, assembly);
  const progress = new Progress(downloadOf(assembly), on.download);
  const supplies = assembly.origins.map((origin) => supplyOf(origin, signal, progress));
  const supplyFor = (name: string): Supply => supplies.findLast(({ components }) => name in components) as Supply;
  progress.underWay = true; // The host has just served the files' headers, or the cache has all that is needed.
  progress.add(0);
  void rehearsal.compile(dryRun, signal);

  for (const [name, { read }] of Object.entries(rehearsal.weights))
    await readAhead(supplyFor(name).pieces, [...read] as FileTensor[]);
  const { weights, pipeline } = assemble(device, assembly, true);
  for (const own of Object.values(weights)) own.forgetStored();
  const components = mapValues(
    weights,
    (own, name) => new StreamedComponent(device, own, filesIn(assembly, name), supplyFor(name).origin, loras),
  );
  const constants = Object.values(weights).flatMap((own) => own.constants);
  const residency = residencyOf(device);
  const rivals = (assembly.inTurns ?? []).map((name) => components[name] as StreamedComponent);
  try {
    // A GPU without room for the largest says so here, before the weights are downloaded.
    await residency.admit(Object.values(components), signal, rivals);
    await loras?.download(signal, progress);
    for (const [name, component] of Object.entries(components)) await component.fill(supplyFor(name).pieces, signal);
    signal.throwIfAborted();
  } catch (error) {
    await residency.forget({ components }).catch(() => {});
    throw error;
  }
  if (pipeline.tokenizer) await identify(pipeline.tokenizer.manifest, filesIn(assembly, "autoencoder"));
  ((pipeline.generator ?? pipeline.tokenizer) as Model).tensors = constants;
  let cached = loras?.cached ?? true;
  for (const supply of supplies) if (!(await supply.commit())) cached = false;
  if (!cached) residency.endTurns(rivals); // Each turn would be a download.
  return { ...pipeline, components, cached, warnings: assembly.remarks().warnings };
}

/** Damage that an earlier load left in the cache is no reason for this one to fail. */
export async function loadAssembly(
  device: Device,
  assembled: () => Promise<Assembly>,
  job: Job,
  dryRun?: DryRun,
): Promise<LoadedPipeline> {
  for (let failures = 0; ; failures++) {
    const assembly = await assembled();
    try {
      return await loadOnce(device, assembly, job, dryRun);
    } catch (error) {
      if (!(error instanceof StalePiecesError) || failures === allFilesOf(assembly).length) throw error;
    }
  }
}
