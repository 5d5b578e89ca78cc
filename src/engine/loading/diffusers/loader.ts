/** Loads published checkpoints. The networks are built first, around empty tensors, and the files then fill those. */
import { SmaltiError } from "../../../contract/errors.ts";
import type { Job } from "../../../contract/job.ts";
import type { Inspection, ModelKind, Quantization } from "../../../contract/types.ts";
import { AUTOENCODERS, PIPELINES } from "../../catalog.ts";
import { CountingDevice } from "../../device/counting.ts";
import type { Device, Tensor } from "../../device/device.ts";
import type { Submodel } from "../../published/components.ts";
import { type Checkpoint, type Component, filesOf, INDEX_FILE } from "../../weights/checkpoint.ts";
import { storeCheckpoint } from "../../weights/checkpoint-cache.ts";
import { sha256 } from "../../weights/digest.ts";
import type { Folder } from "../../weights/folder.ts";
import { bytesOf, type Manifest, STANDARD } from "../../weights/manifest.ts";
import { checkPair, type Pipeline } from "../model.ts";
import { type Allocate, checkAllUsed, type Fills, stateDictOf } from "./state-dict.ts";
import { WeightStream } from "./stream.ts";

// Through this file, so that all of the folder's code is one chunk.
export { describe } from "./describe.ts";

export const modulesOf = ({ autoencoder, architecture }: Checkpoint) =>
  Promise.all([autoencoder && AUTOENCODERS[autoencoder.className]?.load(), PIPELINES[architecture]?.load()]);

/** From the catalogue's modules to a function that builds the pair, and notes how its tensors are to be filled. */
async function builderOf(checkpoint: Checkpoint, quantize?: Quantization) {
  const { url, license, architecture, autoencoder, components, index } = checkpoint;
  const [autoencoderClass, pipeline] = await modulesOf(checkpoint);
  const manifestOf = (kind: ModelKind, architecture: string, location: string): Manifest => ({
    format: "diffusers",
    version: 1,
    kind,
    architecture,
    license,
    location,
    vocabulary: "",
    config: {},
    conditions: [],
    files: [],
    variants: {},
  });
  const initial = { variant: STANDARD, cached: false, users: 1 };

  return (allocate: Allocate, fills: Fills, tensors: Tensor[]): Pipeline => {
    const withParameters = (own: Component): Submodel => ({
      ...own,
      p: stateDictOf(own, allocate, fills, quantize),
    });
    const method = autoencoderClass as NonNullable<typeof autoencoderClass>;
    const loaded: Pipeline = {};
    if (autoencoder) {
      const manifest = manifestOf("tokenizer", autoencoder.className, autoencoder.location);
      loaded.tokenizer = { ...initial, method, manifest, tensors, network: method.build(withParameters(autoencoder)) };
    }
    if (pipeline) {
      const parts = Object.fromEntries(Object.entries(components).map(([name, own]) => [name, withParameters(own)]));
      const { conditions = [], ...network } = pipeline.build(parts, index);
      const manifest = { ...manifestOf("generator", architecture, url + INDEX_FILE), conditions };
      loaded.generator = { ...initial, method: pipeline, manifest, tensors: autoencoder ? [] : tensors, network };
    }
    for (const own of [autoencoder, ...Object.values(components)]) if (own) checkAllUsed(own, fills);
    checkPair(loaded);
    return loaded;
  };
}

/** Builds without allocating, and so finds all that would make the model fail on this device, short of its memory. */
function rehearse(device: Device, { url }: Checkpoint, build: Awaited<ReturnType<typeof builderOf>>): number {
  const standIn = new CountingDevice(device);
  let total = 0;
  const pretend: Allocate = (data, shape, name) => {
    const bytes = typeof data === "number" ? data : data.byteLength;
    total += bytes;
    if (bytes <= device.limit) return standIn.constant(data, shape);
    const sizes = `${Math.ceil(bytes / 2 ** 20)} MiB for "${name}", and this GPU allows ${Math.floor(device.limit / 2 ** 20)} in one buffer`;
    throw new SmaltiError(
      "LIMIT_EXCEEDED",
      `${url || "The model"} needs ${sizes}. Pass quantize, or choose a smaller model.`,
    );
  };
  build(pretend, new Map(), []);
  return total;
}

export async function inspectCheckpoint(
  device: Device,
  checkpoint: Checkpoint,
  quantize?: Quantization,
): Promise<Inspection> {
  const { kind, architecture: id, license } = checkpoint;
  const gpuBytes = rehearse(device, checkpoint, await builderOf(checkpoint, quantize));
  const previews = PIPELINES[id]?.previews;
  return {
    kind,
    id,
    published: true,
    license,
    bytes: bytesOf(filesOf(checkpoint)),
    gpuBytes,
    ...(previews && { previews }),
  };
}

export async function loadCheckpoint(
  device: Device,
  { folder, checkpoint }: { folder: Folder; checkpoint: Checkpoint },
  { signal, on }: Job,
  quantize?: Quantization,
): Promise<Pipeline> {
  const build = await builderOf(checkpoint, quantize);
  const files = filesOf(checkpoint);
  const fills: Fills = new Map();
  const tensors: Tensor[] = [];
  const total = bytesOf(files);
  rehearse(device, checkpoint, build);
  try {
    // A GPU without room for the weights says so here, before they are downloaded.
    const allocate: Allocate = (data, shape) => tensors[tensors.push(device.constant(data, shape)) - 1] as Tensor;
    const loaded = await device.run(() => build(allocate, fills, tensors));
    const report = (bytes: number): void => void on.download?.({ loaded: bytes, total });
    report(0);
    const stream = new WeightStream(
      device,
      folder,
      folder.remote && (await storeCheckpoint(checkpoint)),
      signal,
      report,
    );
    const manifest = (loaded.tokenizer ?? loaded.generator)?.manifest as Manifest;
    for (const file of files) {
      const digest = await stream.upload(file, fills);
      if (checkpoint.autoencoder?.files.includes(file))
        manifest.files.push({ path: file.path, bytes: file.bytes, sha256: digest });
    }
    manifest.vocabulary = await sha256(manifest.files.map((file) => file.sha256).join(""));
    for (const model of Object.values(loaded)) model.cached = stream.caching || !folder.remote;
    return loaded;
  } catch (error) {
    await device.run(() => device.release(tensors)).catch(() => {});
    throw error;
  } finally {
    fills.clear();
  }
}
