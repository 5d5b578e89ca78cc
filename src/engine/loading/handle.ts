/** A model as one caller holds it, with whatever its calls have loaded since. All of that is freed together. */

import type { Job } from "../../contract/job.ts";
import { checkChoice, invalid } from "../../contract/options.ts";
import { invalidModel } from "../../contract/schema.ts";
import { decodersOf } from "../catalog.ts";
import type { Device } from "../device/device.ts";
import type { Layer } from "../nn/layer.ts";
import type { Models } from "./loader.ts";
import type { Source } from "./locate.ts";
import type { Loaded } from "./model.ts";
import { type Encoder, encoderFolder, loadEncoder } from "./pretrained-encoder.ts";

/** What the caller chose when loading. */
export interface Chosen {
  decoder?: string;
  encoder?: Source;
  previews?: Source;
}

export class Held {
  readonly loaded: Loaded;
  readonly chosen: Chosen;
  readonly #device: Device;
  readonly #models: Models;
  readonly #source: Source;
  readonly #others: [key: string, model: Loaded][] = [];
  readonly #calls = new Set<Promise<unknown>>();
  #published: Promise<Encoder | undefined> = Promise.resolve(undefined);

  constructor(device: Device, models: Models, loaded: Loaded, source: Source, chosen: Chosen) {
    this.#device = device;
    this.#models = models;
    this.#source = source;
    this.loaded = loaded;
    this.chosen = chosen;
  }

  /** Keeps the model alive for as long as the call lasts. */
  during<T>(call: Promise<T>): Promise<T> {
    const tracked = call.finally(() => this.#calls.delete(tracked));
    this.#calls.add(tracked);
    return tracked;
  }

  /** The generator on the weights of that name. */
  async variant(job: Job, name = this.loaded.generator?.variant): Promise<Required<Loaded>> {
    const load = (): Promise<Loaded> => this.#models.load("generator", this.#source, job, { variant: name });
    const own = name === this.loaded.generator?.variant;
    return (own ? this.loaded : await this.#other(`variant ${name}`, load)) as Required<Loaded>;
  }

  /** The catalogue's decoder of that id, which must read the same tokens as the model's own tokenizer. */
  async decoder(job: Job, id = this.chosen.decoder): Promise<Loaded["tokenizer"]> {
    const { tokenizer: own } = this.loaded;
    const offered = decodersOf(own.manifest);
    if (id === undefined || checkChoice("decoder", id, offered) === offered[0]) return own;
    const { tokenizer } = await this.#other(`decoder ${id}`, () => this.#models.load("tokenizer", { id }, job));
    if (tokenizer.manifest.vocabulary === own.manifest.vocabulary) return tokenizer;
    const problem = `decodes other tokens than those of ${own.manifest.location}`;
    throw invalidModel(tokenizer.manifest.location, problem, "Leave decoder out.");
  }

  /** What draws the previews: a quicker decoder of the same latents if one was chosen, and else the tokenizer. */
  async previewer(job: Job): Promise<Loaded["tokenizer"]> {
    const { previews } = this.chosen;
    const { tokenizer: own } = this.loaded;
    if (!previews) return own;
    const { tokenizer } = await this.#other("previews", () => this.#models.load("tokenizer", previews, job));
    const a = tokenizer.network;
    const b = own.network;
    if (!a.codes && !b.codes && a.latent === b.latent && a.stride === b.stride) return tokenizer;
    const problem = `decodes other latents than those of ${own.manifest.location}`;
    throw invalidModel(tokenizer.manifest.location, problem, "Leave previews out.");
  }

  /** Finds what is wrong with a chosen encoder before anything is downloaded for it. */
  checkEncoder(): void {
    const { encoder } = this.chosen;
    const { network, manifest } = this.loaded.tokenizer;
    if (network.published) encoderFolder(manifest, encoder);
    else if (encoder) throw invalid(`${manifest.architecture} brings its own encoder. Leave encoder out.`);
  }

  /** The published network that the tokenizer's encoding starts with, if any. Calls take turns, so it loads once. */
  async published(job: Job): Promise<Layer | undefined> {
    const { network, manifest } = this.loaded.tokenizer;
    const build = network.published;
    if (!build) return undefined;
    const loading = this.#published.then(
      (ready) =>
        ready ??
        loadEncoder(
          this.#device,
          manifest,
          encoderFolder(manifest, this.chosen.encoder, this.#models.home.hubUrl),
          build,
          job,
        ),
    );
    this.#published = loading.catch(() => undefined);
    return (await loading).layer;
  }

  async release(): Promise<void> {
    await Promise.allSettled(this.#calls);
    const published = await this.#published;
    if (published) await this.#device.run(() => this.#device.release(published.tensors));
    for (const [, other] of this.#others) await this.#models.release(other);
    await this.#models.release(this.loaded);
  }

  async #other(key: string, load: () => Promise<Loaded>): Promise<Loaded> {
    const [, found] = this.#others.find(([name]) => name === key) ?? [];
    if (found) return found;
    const other = await load();
    this.#others.push([key, other]);
    return other;
  }
}
