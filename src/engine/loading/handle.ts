/** A model as one caller holds it, with whatever its calls have loaded since. All of that is freed together. */
import type { Job } from "../../contract/job.ts";
import { checkChoice, invalid } from "../../contract/options.ts";
import { invalidModel } from "../../contract/schema.ts";
import { decodersOf } from "../catalog.ts";
import type { Device } from "../device/device.ts";
import type { Layer } from "../nn/layer.ts";
import type { Loader } from "./loader.ts";
import type { Source } from "./locate.ts";
import type { LoadedPipeline, Pipeline, TokenizerModel, TokenPipeline } from "./model.ts";
import type { Encoder } from "./pretrained-encoder.ts";

/** Loading a tokenizer that needs this code loads it too, and so stores it. */
export const encoderLoading = () => import("./pretrained-encoder.ts");

/** What the caller chose when loading. */
export interface ChosenComponents {
  decoder?: string;
  encoder?: Source;
  previews?: Source;
}

export class ModelHandle {
  readonly loaded: LoadedPipeline;
  readonly chosen: ChosenComponents;
  readonly #device: Device;
  readonly #loader: Loader;
  readonly #source: Source;
  readonly #others: [key: string, model: LoadedPipeline][] = [];
  readonly #calls = new Set<Promise<unknown>>();
  #encoder: Promise<Encoder | undefined> = Promise.resolve(undefined);

  constructor(device: Device, loader: Loader, loaded: LoadedPipeline, source: Source, chosen: ChosenComponents) {
    this.#device = device;
    this.#loader = loader;
    this.#source = source;
    this.loaded = loaded;
    this.chosen = chosen;
  }

  /** For the calls that only a model with a tokenizer is given. */
  get tokenizer(): TokenizerModel {
    return this.loaded.tokenizer as TokenizerModel;
  }

  /** Whether it will open from the cache next time. */
  get stored(): boolean {
    return this.loaded.cached && !("files" in this.#source);
  }

  /** With any decoder or previewer that it has loaded. */
  get cached(): boolean {
    return this.loaded.cached && this.#others.every(([, other]) => other.cached);
  }

  /** Keeps the model alive for as long as the call lasts. */
  during<T>(call: Promise<T>): Promise<T> {
    const tracked = call.finally(() => this.#calls.delete(tracked));
    this.#calls.add(tracked);
    return tracked;
  }

  /** The generator on the weights of that name. */
  async variant(job: Job, name = this.loaded.generator?.variant): Promise<TokenPipeline> {
    const load = (): Promise<LoadedPipeline> => this.#loader.load("generator", this.#source, job, { variant: name });
    const own = name === this.loaded.generator?.variant;
    return (own ? this.loaded : await this.#other(`variant ${name}`, load)) as TokenPipeline;
  }

  /** The catalogue's decoder of that id, which must read the same tokens as the model's own tokenizer. */
  async decoder(job: Job, id = this.chosen.decoder): Promise<TokenizerModel> {
    const own = this.tokenizer;
    if (id === undefined) return own;
    const offered = decodersOf(own.manifest);
    if (checkChoice("decoder", id, offered) === offered[0]) return own;
    const tokenizer = await this.#otherTokenizer(`decoder ${id}`, { id }, job);
    if (tokenizer.manifest.vocabulary === own.manifest.vocabulary) return tokenizer;
    const problem = `decodes other tokens than those of ${own.manifest.location}`;
    throw invalidModel(tokenizer.manifest.location, problem, "Leave decoder out.");
  }

  /** What draws the previews: a quicker decoder of the same latents if one was chosen, and else the tokenizer. */
  async previewer(job: Job): Promise<TokenizerModel> {
    const { previews } = this.chosen;
    const own = this.tokenizer;
    if (!previews) return own;
    const tokenizer = await this.#otherTokenizer("previews", previews, job);
    const { codes, latent, stride } = own.network;
    const { network } = tokenizer;
    if (!codes && !network.codes && network.latent === latent && network.stride === stride) return tokenizer;
    const problem = `decodes other latents than those of ${own.manifest.location}`;
    throw invalidModel(tokenizer.manifest.location, problem, "Leave previews out.");
  }

  /** Finds what is wrong with a chosen encoder before anything is downloaded for it. */
  async checkEncoder(): Promise<void> {
    const { encoder } = this.chosen;
    const { network, manifest } = this.tokenizer;
    if (network.pretrainedEncoder) (await encoderLoading()).encoderFolder(manifest, encoder);
    else if (encoder) throw invalid(`${manifest.architecture} brings its own encoder. Leave encoder out.`);
  }

  /** The published network that the tokenizer's encoding starts with, if any. Calls take turns, so it loads once. */
  async pretrainedEncoder(job: Job): Promise<Layer | undefined> {
    const { tokenizer, chosen } = this;
    if (!tokenizer.network.pretrainedEncoder) return undefined;
    const load = async (): Promise<Encoder> =>
      (await encoderLoading()).loadEncoder(this.#device, tokenizer, chosen.encoder, this.#loader.hosts, job);
    const loading = this.#encoder.then((ready) => ready ?? load());
    this.#encoder = loading.catch(() => undefined);
    return (await loading).layer;
  }

  async release(): Promise<void> {
    await Promise.allSettled(this.#calls);
    const encoder = await this.#encoder;
    if (encoder) await this.#device.run(() => this.#device.release(encoder.tensors));
    for (const [, other] of this.#others) await this.#loader.release(other);
    await this.#loader.release(this.loaded);
  }

  async #otherTokenizer(key: string, source: Source, job: Job): Promise<TokenizerModel> {
    return (await this.#other(key, () => this.#loader.load("tokenizer", source, job))).tokenizer as TokenizerModel;
  }

  async #other(key: string, load: () => Promise<LoadedPipeline>): Promise<Pipeline> {
    const [, found] = this.#others.find(([name]) => name === key) ?? [];
    if (found) return found;
    const other = await load();
    this.#others.push([key, other]);
    return other;
  }
}
