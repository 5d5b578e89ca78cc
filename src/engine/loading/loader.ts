/** Finds models, loads them onto the device, and shares them among their users. */
import type { Job } from "../../contract/job.ts";
import { checkChoice, invalid } from "../../contract/options.ts";
import type { Inspection, ModelKind } from "../../contract/types.ts";
import { idOf } from "../catalog.ts";
import type { Device } from "../device/device.ts";
import type { Parameters } from "../nn/layer.ts";
import { Deposit } from "../weights/cache/deposit.ts";
import { entriesOf, manifestRecord } from "../weights/cache/records.ts";
import { type Download, readTensors } from "../weights/download.ts";
import { parseHeader } from "../weights/formats/safetensors.ts";
import { Progress } from "../weights/hosts/retries.ts";
import { bytesOf } from "../weights/manifest.ts";
import { refuseFileOptions, replacedIn, type WeightOptions } from "./form.ts";
import { type Hosts, type Source, withLocated } from "./locate.ts";
import { checkPair, type LoadedPipeline, type Model, type Pipeline } from "./model.ts";
import { parametersOf } from "./parameters.ts";
import { entryOf, type Part, partsOf } from "./parts.ts";
import { type DryRun, inPrecision, rehearse } from "./rehearsal.ts";
import { residencies } from "./residency/on-demand.ts";
import { Weights } from "./weights.ts";

/** A rehearsal holds as many bytes of zeros. */
const MAX_REHEARSED_BYTES = 2 ** 26;

const checkpoints = () => import("./published.ts");

const identity = ({ manifest: { location: _, ...contents }, variant }: Part | Model): string =>
  JSON.stringify([contents, variant]);

function checkQuantize({ quantize }: WeightOptions): void {
  if (quantize !== undefined) checkChoice("quantize", quantize, ["int8", "int4"]);
}

function refuseCheckpointOptions(options: WeightOptions): void {
  const { quantize, pixelRange, loras } = options;
  refuseFileOptions(options);
  if (quantize)
    throw invalid("quantize is for published checkpoints, and Smalti's own models are packed already. Leave it out.");
  if (pixelRange !== undefined) throw invalid("pixelRange is for a published VQModel. Leave it out.");
  if (loras?.length) throw invalid("loras is for published checkpoints. Leave it out.");
  if (replacedIn(options).length) throw invalid("components is for published checkpoints. Leave it out.");
}

export class Loader {
  readonly #device: Device;
  readonly hosts: Hosts;
  readonly #dryRun?: DryRun;
  readonly #resident = new Map<string, Model>();

  /** Without `dryRun`, nothing is compiled ahead. */
  constructor(device: Device, hosts: Hosts, dryRun?: DryRun) {
    this.#device = device;
    this.hosts = hosts;
    this.#dryRun = dryRun;
  }

  /** Reads no weights, and rejects for whatever it can already see would make `load` fail. */
  async inspect(source: Source, { signal }: Job, options: WeightOptions, kind?: ModelKind): Promise<Inspection> {
    checkQuantize(options);
    const search = { ...options, kind, signal, hosts: this.hosts };
    return withLocated(this.hosts, source, search, async (located) => {
      if ("checkpoint" in located) return (await checkpoints()).inspectCheckpoint(this.#device, located, search);
      refuseCheckpointOptions(options);
      const { manifest } = located;
      const parts = await partsOf(this.hosts, source, located, search);
      const id = "id" in source ? source.id : idOf(manifest);
      const bytes = bytesOf(parts.flatMap(({ files }) => files));
      residencies.get(this.#device)?.checkWeights(bytes, manifest.location);
      const urls = parts.map(({ manifest }) => manifestRecord(manifest).url).reverse();
      return { kind: manifest.kind, id, published: false, license: manifest.license, bytes, gpuBytes: bytes, urls };
    });
  }

  async load(kind: ModelKind, source: Source, job: Job, options: WeightOptions = {}): Promise<LoadedPipeline> {
    checkQuantize(options);
    const search = { ...options, kind, signal: job.signal, hosts: this.hosts };
    const dryRun = this.#dryRun && inPrecision(this.#dryRun, options.precision);
    return withLocated(this.hosts, source, search, async (located) => {
      if ("checkpoint" in located)
        return (await checkpoints()).loadCheckpoint(this.#device, located, job, search, dryRun);
      refuseCheckpointOptions(options);
      const parts = await partsOf(this.hosts, source, located, search);
      const load = (): Promise<LoadedPipeline> => this.#loadParts(parts, job, dryRun);
      const residency = residencies.get(this.#device);
      const bytes = bytesOf(parts.flatMap(({ files }) => files));
      residency?.checkWeights(bytes, located.manifest.location);
      return residency?.loadFixed(load, job.signal, bytes) ?? load();
    });
  }

  /** Takes effect after the calls that are already queued. */
  async release({ tokenizer, generator, components }: Partial<LoadedPipeline>): Promise<void> {
    await residencies.get(this.#device)?.forget({ components });
    return this.#device.run(() => {
      for (const model of [tokenizer, generator]) {
        if (!model || --model.users > 0) continue;
        this.#resident.delete(identity(model));
        this.#device.release(model.tensors);
      }
    });
  }

  async #loadParts(parts: Part[], { signal, on }: Job, dryRun?: DryRun): Promise<LoadedPipeline> {
    const total = bytesOf(parts.flatMap(({ files }) => files));
    const progress = new Progress(total, on.download);
    const downloads = parts.map(({ folder, manifest, files }): Download => {
      const { id, kind, url } = manifestRecord(manifest);
      const deposit = folder.remote
        ? new Deposit({ id, kind, url, entries: entriesOf(files), sufficient: [] })
        : undefined;
      return { folder, signal, progress, deposit };
    });
    const heads = parts.map(() => Promise.withResolvers<Uint8Array>());
    // Any fault is left for the real load to report.
    if (parts.length > 1 && total < MAX_REHEARSED_BYTES)
      this.#compileAhead(parts, heads, signal, dryRun).catch(() => {});
    const outcomes = await Promise.allSettled(
      parts.map((part, i) => this.#acquire(part, downloads[i] as Download, heads[i]?.resolve)),
    );
    const [tokenizer, generator] = outcomes.map((outcome) =>
      outcome.status === "fulfilled" ? outcome.value : undefined,
    );
    const loaded = { tokenizer, generator, cached: true } as LoadedPipeline;
    try {
      signal.throwIfAborted();
      for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
      checkPair(loaded);
      for (const [i, { manifest }] of parts.entries())
        if ((await downloads[i]?.deposit?.commit(manifestRecord(manifest))) === false) loaded.cached = false;
      return loaded;
    } catch (error) {
      await this.release(loaded);
      throw error;
    }
  }

  /** Begins once both parts' headers have arrived. */
  async #compileAhead(
    parts: Part[],
    heads: { promise: Promise<Uint8Array> }[],
    signal: AbortSignal,
    dryRun?: DryRun,
  ): Promise<void> {
    const methods = await Promise.all(parts.map(({ manifest }) => entryOf(manifest).load()));
    const stateDicts = parts.map(async ({ manifest: { kind, location }, files }, i) => {
      const entries = parseHeader((await heads[i]?.promise) as Uint8Array, location);
      const plausible = entries.filter(({ to }) => to <= bytesOf(files));
      return [kind, { location, tensors: new Map(plausible.map((entry) => [entry.name, entry])) }];
    });
    function build(p: Record<string, Parameters>): Pipeline {
      const [tokenizer, generator] = parts.map(({ manifest, variant }, i) => {
        const method = methods[i];
        return {
          method,
          network: method?.build(p[manifest.kind] as Parameters, manifest),
          manifest,
          variant,
          tensors: [],
          users: 0,
        } as Model;
      });
      return { tokenizer, generator } as Pipeline;
    }
    const blueprint = { stateDicts: Object.fromEntries(await Promise.all(stateDicts)), build };
    await rehearse(this.#device, blueprint).compile(dryRun, signal);
  }

  async #acquire(part: Part, download: Download, onHead?: (head: Uint8Array) => void): Promise<Model> {
    const { manifest, variant, files } = part;
    const share = (): Model | undefined => {
      const model = this.#resident.get(identity(part));
      if (model) model.users++;
      return model;
    };
    // Read even if the model is on the device already, so that loading always leaves it in the cache.
    const [method, tensors] = await Promise.all([entryOf(manifest).load(), readTensors(download, files, onHead)]);
    const weights = new Weights(this.#device, { tensors, location: manifest.location });
    const upload = (): Model => {
      const network = method.build(parametersOf(weights), manifest);
      const model = { method, network, manifest, variant, tensors: weights.constants, users: 1 };
      this.#resident.set(identity(part), model);
      return model;
    };
    return this.#device
      .run(() => share() ?? upload())
      .catch(async (error: unknown) => {
        if (this.#resident.get(identity(part))?.tensors === weights.constants) this.#resident.delete(identity(part));
        await this.#device.run(() => this.#device.release(weights.constants));
        throw error;
      })
      .finally(() => weights.forgetStored());
  }
}
